// The status in plain words, with the next step.

import { toneOf } from "../badge.js";
import { button, el, setText } from "../dom.js";
import { count, counted, exact, roundUp } from "../format.js";
import { rulesOf } from "../terms/rules.js";
import { applyTolerance, patch } from "./change.js";

const MARGIN = 1.1;
const [FIRST_SHARE, LARGEST_SHARE] = [0.01, 0.5];
// The estimate lists no more than this many constraints of a kind.
const MOST_LISTED = 100;

export function statusPanel(id, openTradeoff) {
  const [headline, advice] = [el("strong", { tabindex: -1 }), el("span")];
  const outcome = el("p", { role: "status" });
  let [offers, share] = [[], 0];
  const apply = async (at) => (await applyTolerance(id, offers[at], outcome)) && headline.focus();
  const choices = [0, 1].map((at) => button("", () => apply(at)));
  const allow = button("", async () => {
    if (await patch(id, { allowed_outside: share }, outcome, `Set allowed_outside to ${share}`)) headline.focus();
  });
  const actions = el("div.actions", {}, choices, allow, button("See the trade-off", openTradeoff));
  // Only the headline is announced, since the advice's figures change with every event.
  const words = el("p", {}, el("span", { role: "status" }, headline), " ", advice);
  const node = el("section.status", { "aria-label": "Status" }, words, actions, outcome);

  function show({ estimate, rejected, detail: { spec } }) {
    const lowest = estimate.feasibility.lowest_tolerance;
    const isTooTight = spec.tolerance !== null && lowest >= spec.tolerance;
    offers = isTooTight ? [roundUp(lowest), roundUp(MARGIN * lowest)] : [];
    share = Math.min(Math.max(FIRST_SHARE, 2 * spec.allowed_outside), LARGEST_SHARE);
    allow.hidden = estimate.status !== "infeasible" || share === spec.allowed_outside;
    setText(allow, `Let ${exact(100 * share)}% lie outside`);
    node.dataset.status = toneOf(estimate.status, estimate.warnings.length);
    const [first, rest] = explain(estimate, spec, offers[0]);
    setText(headline, first);
    setText(advice, `${rest}${mostlyRejected(rejected, estimate)}`);
    actions.hidden = !isTooTight;
    // What was set aside is usually a glitch, so widening the tolerance for it is not the first choice.
    choices[0].classList.toggle("primary", estimate.status === "infeasible");
    offers.forEach((offer, at) => setText(choices[at], `Apply ${exact(offer)}${at ? " (10% more)" : ""}`));
  }
  return { node, show };
}

/** One column that is usually missing can cost most of a file, and the fit of the rest looks healthy. */
function mostlyRejected({ counts, rows }, { version }) {
  const total = Object.values(counts).reduce((sum, times) => sum + times, 0);
  if (total <= version) return "";
  const column = rows[0]?.field ? `, the latest for its ${rows[0].field}` : "";
  return ` Most rows were rejected (${count(total)}${column}): see Rejected rows below.`;
}

function listed(items, noun) {
  return `${items.length >= MOST_LISTED ? "at least " : ""}${counted(items.length, noun)}`;
}

function explain(estimate, spec, workable) {
  switch (estimate.status) {
    case "warming_up":
      return warmingUp(estimate);
    case "relaxed":
      return [
        "A few constraints were set aside.",
        `The estimate meets all but ${listed(estimate.feasibility.set_aside, "constraint")}, listed below. ` +
          "Check them for bad readings." +
          (workable ? ` If they are genuine, the lowest tolerance that keeps them is ${exact(workable)}.` : ""),
      ];
    case "infeasible":
      return infeasible(estimate.feasibility, spec, workable);
    case "diverged":
      return [
        "The updates blew up, so do not rely on this estimate.",
        "Create the model again with a smaller solver step, or leave the step on auto. " +
          "A min and max for each feature keep wild readings out.",
      ];
    default:
      return estimate.warnings.length ? warned(estimate) : healthy(estimate, spec);
  }
}

function warmingUp({ records, coefficients }) {
  if (!records) return ["No records yet.", "Add a file below, or post some to this model."];
  const needed = counted(Object.keys(coefficients).length, "coefficient");
  return ["Too few records to trust yet.", `It has ${counted(records, "record")} for ${needed}. Keep sending.`];
}

function infeasible({ message }, spec, workable) {
  if (!workable) return ["The constraints cannot all be met, and no tolerance can fix that.", message];
  const margin = "A little more than the lowest tolerance usually costs much less RMSE.";
  return [`No model meets a tolerance of ${exact(spec.tolerance)}.`, `${message} ${margin}`];
}

function warned({ warnings }) {
  return ["Not ready to rely on.", `Deal with the ${warnings.length > 1 ? "warnings" : "warning"} above first.`];
}

function healthy({ binding, constraints, feasibility, method }, spec) {
  if (!constraints && !rulesOf(spec).length) return ["Ready to use.", "It has no rules or constraints to meet."];
  const met =
    method.polish === "exact"
      ? `The estimate meets every rule and ${feasibility.checked === "all" ? "" : "remembered "}constraint.`
      : "The estimate meets every rule. Sampled constraints steer it, but are not checked exactly.";
  return ["Ready to use.", binding.length ? `${met} It is held back by ${listed(binding, "constraint")}.` : met];
}
