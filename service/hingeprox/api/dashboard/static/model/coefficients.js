// The coefficients as small multiples, a page at a time, each on a scale of its own.

import { createChart } from "../charts/chart.js";
import { legend } from "../charts/legend.js";
import { bound, level, present } from "../charts/marks.js";
import { padded, settledHistory, usualExtent } from "../charts/range.js";
import { card, el, pager, setText } from "../dom.js";
import { count, counted, figure } from "../format.js";
import { boundsByCoefficient } from "../terms/bounds.js";
import { curvedTerm, curvesOf } from "../terms/names.js";
import { readHistory } from "./history.js";

const PAGE = 12;
// A bound further away than this many of the path's heights would flatten it.
const BOUND_REACH = 4;

export function coefficientsPanel(signal) {
  const grid = el("div.multiples");
  const note = el("p.muted", { role: "status" });
  const tiles = [];
  let state;
  let page = 0;
  const turnTo = (wanted) => {
    page = wanted;
    draw();
  };
  const pages = pager((by) => turnTo(page + by));
  const search = el("input", {
    type: "search",
    placeholder: "Find a coefficient",
    "aria-label": "Find a coefficient",
    oninput: () => turnTo(0),
  });
  const key = legend(["served", "Served now, and used to predict"], ["line", "Iterate, by record"], ["limit", "Rule"]);

  function draw() {
    const { estimate, detail } = state;
    const history = readHistory(state.history);
    const [names, curves] = [Object.keys(estimate.coefficients), curvesOf(detail.spec)];
    const all = names.filter((name) => !curvedTerm(name, curves));
    search.hidden = all.length <= PAGE;
    const query = search.hidden ? "" : search.value.trim().toLowerCase();
    const bounds = boundsByCoefficient(detail.spec, all);
    // A category's many levels must not bury the numbers, nor the levels that have something to show.
    const isLevel = (name) => name !== "intercept" && !Object.hasOwn(detail.spec.features, name);
    const rank = (name) => (!isLevel(name) ? 0 : bounds.has(name) ? 1 : history.has(name) ? 2 : 3);
    const found = all.filter((name) => name.toLowerCase().includes(query)).sort((a, b) => rank(a) - rank(b));
    page = Math.max(Math.min(page, Math.ceil(found.length / PAGE) - 1), 0);
    const [start, end] = [page * PAGE, Math.min((page + 1) * PAGE, found.length)];
    pages.show(`${count(start + 1)}–${count(end)} of ${count(found.length)}`, page > 0, end < found.length);
    setText(note, query && !found.length ? "No coefficient has that in its name." : "");

    while (tiles.length < end - start) tiles.push(coefficientTile(signal, grid));
    tiles.forEach((tile, at) => {
      const name = found[start + at];
      tile.node.hidden = name === undefined;
      if (name !== undefined) tile.show(name, estimate, history, bounds.get(name) ?? [], names.length);
    });
  }

  function show(next) {
    const isNew = next.estimate !== state?.estimate;
    state = next;
    if (isNew) draw();
  }
  const node = card("Coefficients", el("div.tools", {}, key, search), grid, note, pages.node);
  node.classList.add("coefficients");
  return { node, show };
}

function coefficientTile(signal, grid) {
  const [title, value, caption, blank] = [el("h3.name"), el("span.served"), el("p.muted.name"), el("p.blank")];
  let unit;
  const describe = (x, y) => `${figure(y)} after ${counted(x, unit)}`;
  const chart = createChart(signal, { style: "line", xIsCount: true, describe });
  const node = el("article.multiple", {}, el("header", {}, title, value), chart.node, blank, caption);
  grid.append(node);

  function show(name, estimate, history, bounds, coefficients) {
    const [served, path] = [estimate.coefficients[name], history.iterate(name)];
    unit = history.unit;
    setText(title, name);
    setText(value, figure(served));
    const rules = bounds.map((each) => `${each.rule} ${inequality(each)}`);
    const error = estimate.standard_errors[name];
    const spread = error === null ? [] : [`standard error ${figure(error, 2)}`];
    setText(caption, [...spread, `iterate ${figure(estimate.iterate[name])}`, ...rules].join(" · "));
    chart.node.hidden = !path.length;
    // The history's room also goes to the coefficients of curves, which are not listed, so a count would puzzle.
    setText(blank, path.length ? "" : history.times.length ? "No history is kept for this one" : "No history yet");
    if (!path.length) return;

    const extent = [...usualExtent(settledHistory(path, history.times, coefficients)), path.at(-1), served];
    const [low, high] = padded(extent);
    const reach = BOUND_REACH * (high - low);
    const near = bounds.map((each) => each.value).filter((at) => at >= low - reach && at <= high + reach);
    const marks = tightest(bounds).map((each) => bound(each.value, each.side, inequality(each)));
    chart.show({
      xs: history.times,
      ys: path,
      yRange: padded([...extent, ...near], near.length ? 0.25 : 0.15),
      marks: served === null ? marks : [...marks, level(served, "served"), present(served, "served")],
      summary: `The iterate of ${name} over ${counted(history.times.at(-1), unit)}, now ${figure(path.at(-1))}`,
    });
  }
  return { node, show };
}

const inequality = ({ side, value }) => `${side === "min" ? "≥" : "≤"} ${figure(value)}`;

function tightest(bounds) {
  const ascending = bounds.toSorted((a, b) => a.value - b.value);
  const ends = [ascending.findLast(({ side }) => side === "min"), ascending.find(({ side }) => side === "max")];
  return ends.filter(Boolean);
}
