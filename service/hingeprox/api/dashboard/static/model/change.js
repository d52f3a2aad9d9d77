// Changing a model, and saying what that did to its fit.

import { get, modelPath, sendJson } from "../api.js";
import { say } from "../dom.js";
import { count, exact, figure } from "../format.js";

/** Awaits `send`, which words what it did. Says how it went in `outcome`, and returns whether it worked. */
export async function change(id, outcome, send) {
  if (outcome.ariaBusy) return false;
  const error = async () => (await get(modelPath(id, "/estimate")).catch(() => null))?.fit.rmse;
  say(outcome, "muted", "Applying…");
  outcome.ariaBusy = "true";
  try {
    const before = await error();
    const done = await send();
    say(outcome, "muted", `${done}.${effect(before, await error())}`);
    return true;
  } catch (failure) {
    say(outcome, "error", `${failure.status === 0 ? "Not confirmed" : "Not applied"}: ${failure.message}.`);
    return false;
  } finally {
    outcome.ariaBusy = null;
  }
}

function effect(before, after) {
  if (![before, after].every(Number.isFinite)) return "";
  const [from, to] = [figure(before), figure(after)];
  return from === to ? ` The fit's RMSE stays at ${to}.` : ` The fit's RMSE went from ${from} to ${to}.`;
}

export function patch(id, changes, outcome, done) {
  return change(id, outcome, () => sendJson("PATCH", modelPath(id), changes).then(() => done));
}

/** `span` is a range of versions, as a warning gives it. */
export function undo(id, span, outcome) {
  const takeOut = async () => (await sendJson("POST", modelPath(id, "/undo"), span)).data.undone;
  return change(id, outcome, async () => `Took out ${count(await takeOut())} of the events`);
}

export function applyTolerance(id, tolerance, outcome) {
  return patch(id, { tolerance }, outcome, `Applied a tolerance of ${exact(tolerance)}`);
}
