// One series drawn by uPlot, following the size of its box and the colour scheme.

import { el } from "../dom.js";
import { figure } from "../format.js";
import { colour, font } from "./marks.js";
import { padded } from "./range.js";

const STYLES = {
  line: { width: 1.75, points: { size: 5, show: (plot) => plot.data[0].length === 1 } },
  curve: { width: 2, points: { show: true, size: 7, fill: () => colour("surface") } },
  dots: { paths: () => null, points: { show: true, size: 4, width: 0, fill: () => colour("dots") } },
};
const TICK_PIXELS = 11;
const CHARACTER_PIXELS = 0.58 * TICK_PIXELS;
const WHOLE_STEPS = Array.from({ length: 16 }, (_, power) => [1, 2, 5].map((digit) => digit * 10 ** power)).flat();

/** `describe(x, y)` words the point under the pointer, and `pick(x)` hears of a click on it. */
export function createChart(signal, { style, xIsCount, xLabel, yLabel, describe, pick }) {
  const readout = el("div.readout", { hidden: true });
  const box = el("div.plot");
  const node = el("div.chart", { role: "img" }, box, readout);
  let view = { xRange: [0, 1], yRange: [0, 1], marks: [] };

  function showPoint({ cursor: { idx }, data: [xs, ys] }) {
    readout.hidden = ys[idx] == null;
    if (!readout.hidden) readout.textContent = describe(xs[idx], ys[idx]);
  }

  const options = {
    width: 300,
    height: 100,
    padding: [8, roomForLastTick, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { size: 8, fill: () => colour("accent") } },
    scales: { x: { time: false, range: () => view.xRange }, y: { range: () => view.yRange } },
    axes: [
      axis(xLabel, { size: 22, space: spaceForTicks, grid: { show: false }, ...(xIsCount && { incrs: WHOLE_STEPS }) }),
      axis(yLabel, { size: widthOfTicks, space: 26 }),
    ],
    series: [{}, { stroke: () => colour("accent"), ...STYLES[style] }],
    hooks: { draw: [(drawn) => view.marks.forEach((mark) => mark(drawn))], setCursor: [showPoint] },
  };
  const plot = new uPlot(options, [[], []], box);
  if (pick) plot.over.addEventListener("click", () => plot.cursor.idx === null || pick(plot.data[0][plot.cursor.idx]));

  const sizes = new ResizeObserver(([{ contentRect }]) => {
    if (contentRect.width) plot.setSize({ width: Math.floor(contentRect.width), height: contentRect.height });
  });
  sizes.observe(box);
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  const redraw = () => plot.redraw();
  scheme.addEventListener("change", redraw);
  signal.addEventListener("abort", () => {
    scheme.removeEventListener("change", redraw);
    sizes.disconnect();
    plot.destroy();
  });

  /** `xs` ascend. `summary` stands for the picture in a screen reader. */
  function show({ xs, ys, yRange, xRange = padded([xs[0], xs.at(-1)], 0), marks = [], summary }) {
    view = { xRange, yRange, marks };
    node.ariaLabel = summary;
    plot.setData([xs, ys]);
  }
  return { node, show };
}

function axis(label, more) {
  return {
    label,
    labelSize: 18,
    labelFont: font(12),
    font: font(TICK_PIXELS),
    gap: 6,
    stroke: () => colour("muted"),
    grid: { stroke: () => colour("grid"), width: 1 },
    ticks: { show: false },
    values: (_, ticks) => ticks.map((tick) => figure(tick, 9)),
    ...more,
  };
}

function spaceForTicks(_plot, _axis, low, high) {
  return 18 + CHARACTER_PIXELS * Math.max(4, figure(low).length, figure(high).length);
}

/** Its label may be centred on the right-hand edge. */
function roomForLastTick({ scales: { x } }) {
  return Math.max(14, 3 + (CHARACTER_PIXELS * figure(x.max).length) / 2);
}

function widthOfTicks(_, labels) {
  return 12 + CHARACTER_PIXELS * Math.max(2, ...(labels ?? []).map((label) => label.length));
}
