// Adding a file to a model, and taking one back.

import { modelPath, sendJson } from "../api.js";
import { readHead } from "../csv/columns.js";
import { noteUpload, uploadsTo } from "../csv/ledger.js";
import { findHeader } from "../csv/pieces.js";
import { isSending, startUpload } from "../csv/progress.js";
import { readingFields } from "../csv/reading.js";
import { card, el, field, named, option, say, setChildren, setText, table } from "../dom.js";
import { count, counted, when } from "../format.js";
import { change } from "../model/change.js";
import { filePicker } from "../picker.js";

const VERSION = { type: "number", min: 0, step: 1 };

export function dataPanel(id, signal) {
  const uploads = table("Files sent from this browser", ["File", ["Rows", "number"], ["Undo", "number"]]);
  const outcome = el("p", { role: "status", tabindex: -1 });
  const [reading, like, zone] = [readingFields(), el("select"), el("input", { placeholder: "As in the spec" })];
  const timing = el("div.fields", {}, field("Read it like", like), field("Time zone of the file", zone));
  const after = el("input", { ...VERSION, required: true });
  const through = el("input", { ...VERSION, placeholder: "latest" });
  const reach = el("p.muted");
  let detail;
  const present = () => uploadsTo(detail).filter(({ spans }) => spans.length);

  /** A reference's file needs the filters and names that an earlier one was last sent with. */
  function readingOptions() {
    const given = [...reading.read(), ["timezone", zone.value.trim()]].filter(([, text]) => text);
    const earlier = uploadsTo(detail).find(({ name }) => name === like.value)?.options ?? [];
    return [...earlier.filter(([key]) => !given.some(([other]) => other === key)), ...given];
  }

  async function append(files) {
    setText(outcome, "");
    for (const file of files) {
      const isRepeat = present().some(({ name, size }) => name === file.name && size === file.size);
      if (isRepeat && !confirm(`${file.name} was sent to this model before. Send it again?`)) continue;
      const header = await headerOf(file, detail.spec.target, signal);
      const { isWhole, words } = await startUpload({ model: detail, file, header, options: readingOptions() });
      say(outcome, isWhole ? "muted" : "error", `${file.name}: ${words}`);
      if (!isWhole) return;
    }
  }

  async function undo(what, take) {
    if (await change(id, outcome, async () => `Took out ${what}, ${counted(await take(), "event")}`)) outcome.focus();
  }

  const takeOut = async (span) => (await sendJson("POST", modelPath(id, "/undo"), span)).data.undone;

  function undoUpload(token) {
    const upload = uploadsTo(detail).find((each) => each.token === token);
    if (!upload || !confirm(`Take the rows of ${upload.name} out of ${id}?`)) return;
    undo(upload.name, async () => {
      let undone = 0;
      // Oldest first: if that one is too old, nothing has changed.
      while (upload.spans.length) {
        const [after, through] = upload.spans.shift();
        undone += await takeOut({ after, through }).catch((error) => {
          if (error.status !== 422) throw error;
          return 0; // they were undone before
        });
        noteUpload(upload);
      }
      return undone;
    });
  }

  function undoVersions(event) {
    event.preventDefault();
    const span = { after: after.valueAsNumber, through: through.value ? through.valueAsNumber : detail.version };
    const what = `what came between versions ${count(span.after)} and ${count(span.through)}`;
    if (confirm(`Take out ${what}?`)) undo(what, () => takeOut(span));
  }

  function show(state) {
    detail = state.detail;
    const oldest = state.estimate.journal.undo_from;
    const row = ({ token, name, time, accepted, spans }) => {
      const label = { type: "button", "aria-label": `Undo ${name}`, onclick: () => undoUpload(token) };
      const control = isSending(token) ? "sending" : spans[0][0] < oldest ? "too old" : el("button", label, "Undo");
      return [[named(name), el("small.muted", {}, when(time))], count(accepted), control];
    };
    uploads.show(present().map(row));
    const names = new Set(uploadsTo(detail).map(({ name }) => name));
    setChildren(like, [option("", "Any other file"), ...[...names].sort().map((name) => option(name))]);
    timing.hidden = !detail.spec.window;
    setText(reach, `The model is at version ${count(detail.version)}, and can undo what came after ${count(oldest)}.`);
  }

  const versions = el("div.fields.compact", {}, field("After version", after), field("Through version", through));
  const submit = el("div.actions", {}, el("button", {}, "Undo these"));
  const byVersion = el(
    "details",
    {},
    el("summary", {}, "Undo what was sent some other way"),
    el("form.stack", { onsubmit: undoVersions }, reach, versions, submit),
  );
  const take = (files) => append(files).catch((error) => say(outcome, "error", `Not sent: ${error.message}.`));
  const picker = filePicker(take, "Append a file: drop it here, or choose one", { multiple: true });
  return { node: card("Data", timing, picker, reading.node, outcome, uploads.node, byVersion), show };
}

/** Only a CSV with the target among its columns is cut into pieces. The service tells what any other file is. */
async function headerOf(file, target, signal) {
  const head = await readHead(file, undefined, signal).catch((error) => {
    if (error.status !== 422) throw error;
  });
  const isTable = head?.columns.some(({ name }) => name === target) && !/^\s*[[{]/.test(head.text);
  return isTable ? findHeader(file, head, target) : null;
}
