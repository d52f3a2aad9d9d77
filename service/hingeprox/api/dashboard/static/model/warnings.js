// The warnings, each with buttons for its cures.

import { button, el, named, setText } from "../dom.js";
import { patch, undo } from "./change.js";

const LONGEST_LABEL = 40;

export function warningsPanel(id) {
  const list = el("ul.warnings");
  const outcome = el("p", { role: "status", tabindex: -1 });
  const node = el("section.status", { "aria-label": "Warnings", hidden: true }, list, outcome);
  const rows = new Map();

  /** A row lasts as long as its warning, so that its button keeps the focus while its figures change. */
  function addRow(key, code) {
    const row = { words: named(""), fix: null, span: null };
    const apply = async () => (await patch(id, row.fix, outcome, `Set ${worded(row.fix)}`)) && outcome.focus();
    row.button = button("", apply, "primary");
    row.undo = button("Undo these records", async () => {
      const question = `Take out the events after version ${row.span.after} through ${row.span.through}?`;
      if (confirm(question) && (await undo(id, row.span, outcome))) outcome.focus();
    });
    row.node = el("li", {}, el("p", {}, el("strong", {}, titleOf(code)), " ", row.words), row.button, row.undo);
    list.append(row.node);
    return rows.set(key, row).get(key);
  }

  function show({ estimate: { warnings } }) {
    const present = new Map(warnings.map((each, at) => [keyOf(each, warnings.slice(0, at)), each]));
    for (const [key, row] of rows) if (!present.has(key) && rows.delete(key)) row.node.remove();
    for (const [key, { code, message, fix, undo: span }] of present) {
      const row = rows.get(key) ?? addRow(key, code);
      setText(row.words, message);
      [row.fix, row.button.hidden] = [fix, !fix];
      [row.span, row.undo.hidden] = [span, !span];
      if (fix) setText(row.button, worded(fix).length > LONGEST_LABEL ? "Apply the fix" : `Set ${worded(fix)}`);
    }
    node.dataset.status = warnings.length ? "warned" : "ok";
    node.hidden = !warnings.length && !outcome.textContent;
  }
  return { node, show };
}

export const titleOf = (code) => `${code[0].toUpperCase()}${code.slice(1).replaceAll("_", " ")}.`;

function keyOf({ code, field }, earlier) {
  return JSON.stringify([code, field, earlier.filter((each) => each.code === code && each.field === field).length]);
}

function worded(fix) {
  return Object.entries(fix).map(([key, value]) => `${key} to ${JSON.stringify(value)}`).join(" and ");
}
