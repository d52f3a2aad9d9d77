// An upload's progress. It lives above the views, so the upload goes on as the user looks around.

import { button, el, named, setText } from "../dom.js";
import { count, counted } from "../format.js";
import { hasLags } from "../terms/names.js";
import { noteUpload } from "./ledger.js";
import { upload } from "./upload.js";

const sending = new Set();

export const isSending = (token) => sending.has(token);

/** `model` is as the API describes it. Resolves to `{isWhole, words}`, which say how it went. */
export async function startUpload({ model, file, header, options }) {
  const { id, created, spec } = model;
  const stopping = new AbortController();
  const token = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const known = { token, id, created, name: file.name, size: file.size, options, time: Date.now() };
  const bar = el("progress", { max: file.size, "aria-label": "Sent so far" });
  const [state, rows] = [el("span", { role: "status" }, "Sending"), el("span.muted")];
  const close = button("Stop", () => (bar.hidden ? node.remove() : stopping.abort()));
  const link = el("a.name", { href: `#/models/${id}` }, id);
  const words = el("p", {}, el("strong", {}, named(file.name)), " → ", link, ": ", state, " ", rows);
  const node = el("section.card.upload", { "aria-label": "Upload" }, words, bar, close);
  const uploads = document.getElementById("uploads");
  for (const old of uploads.querySelectorAll(".finished:not(:last-child)")) old.remove();
  uploads.append(node);

  function progress({ bytes, spans, trouble, ...tally }) {
    bar.value = bytes;
    noteUpload({ ...known, accepted: tally.accepted, spans });
    setText(state, trouble ? `Trying again, since ${trouble}.` : "Sending…");
    setText(rows, worded(tally, spec));
  }

  const warnOfLeaving = (event) => event.preventDefault();
  addEventListener("beforeunload", warnOfLeaving);
  sending.add(token);
  try {
    const { bytes } = await upload({ model, token, file, header, options, signal: stopping.signal, progress });
    setText(state, bytes < file.size ? "Stopped." : "Done.");
    node.classList.toggle("finished", bytes >= file.size);
  } catch (error) {
    const hint = error.status === 413 ? " hingeprox send takes a file of any size." : "";
    state.className = "error";
    setText(state, `Stopped: ${error.message}.${hint}`);
  }
  sending.delete(token);
  removeEventListener("beforeunload", warnOfLeaving);
  bar.hidden = true;
  setText(close, "Dismiss");
  return { isWhole: node.classList.contains("finished"), words: `${state.textContent} ${rows.textContent}` };
}

function worded({ accepted, waiting, duplicates, rejected }, spec) {
  // A reading that came before the rest of its window is learned with it, so there `waiting` is soon out of date.
  if (spec.window) waiting = 0;
  const why = hasLags(spec) ? "without their lags" : "waiting";
  const others = Object.entries({ [why]: waiting, "seen before": duplicates, rejected }).filter(([, rows]) => rows);
  const counts = others.map(([what, rows]) => `, ${count(rows)} ${what}`);
  return `${counted(accepted - waiting, "row")} ${spec.window ? "put in windows" : "learned"}${counts.join("")}.`;
}
