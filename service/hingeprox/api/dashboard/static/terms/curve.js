// One curve, over its data and with its band.

import { createChart } from "../charts/chart.js";
import { legend } from "../charts/legend.js";
import { points, ribbon, STROKES, trace } from "../charts/marks.js";
import { padded, usualExtent } from "../charts/range.js";
import { el, named, setChildren, setText } from "../dom.js";
import { count, figure } from "../format.js";

const TONES = ["level-0", "level-1", "level-2", "level-3"];
// A level's line has a look of its own, so there are as many levels drawn as looks.
const LOOKS = Object.keys(STROKES).flatMap((stroke) => TONES.map((tone) => ({ tone, stroke })));

export function curveTile(signal, ...controls) {
  const [title, caption, blank] = [el("h3.name"), el("p.muted.name"), el("p.blank")];
  const chart = createChart(signal, { style: "line", describe: (x, y) => `${figure(y)} at ${figure(x)}` });
  const key = el("div");
  const node = el("article.multiple.curve", {}, el("header", {}, title, controls), chart.node, key, blank, caption);

  function show(name, curve, sample) {
    const { x, y, lower, upper, shape, levels, terms } = curve;
    const others = terms.map((term) => term.name).filter((term) => term !== name);
    setText(title, name);
    setText(caption, [...shape, ...others.map((term) => `also in ${term}`)].join(" · "));
    chart.node.hidden = key.hidden = x.length < 2;
    setText(blank, chart.node.hidden ? "Too few values yet" : "");
    if (chart.node.hidden) return;
    const inputs = sample && Object.hasOwn(sample.inputs, name) ? sample.inputs[name] : [];
    const data = inputs.map((input, at) => heightAt(curve, input) + sample.measured[at] - sample.predicted[at]);
    const drawn = Object.keys(levels).slice(0, LOOKS.length).sort(new Intl.Collator([], { numeric: true }).compare);
    const byLevel = drawn.map((level) => levels[level].y);
    setChildren(key, drawn.length ? [levelKey(drawn, Object.keys(levels).length - drawn.length)] : []);
    chart.show({
      xs: x,
      ys: y,
      yRange: padded([...y, ...byLevel.flat(), ...usualExtent(data), ...usualExtent([lower, upper].flat())], 0.05),
      marks: [
        points(inputs, data),
        ...byLevel.map((heights, at) => trace(x, heights, LOOKS[at].tone, 1.25, LOOKS[at].stroke)),
        ...(lower ? [ribbon(x, lower, upper, "served")] : []),
        trace(x, y, "served", 2),
      ],
      summary: `The prediction goes ${span(y)} as ${name} goes ${span(x)}`,
    });
  }
  return { node, show };
}

function levelKey(drawn, others) {
  const key = legend(...drawn.map((level, at) => [`${LOOKS[at].tone}.${LOOKS[at].stroke}`, named(level)]));
  if (others) key.append(el("span", {}, `${count(others)} more not drawn`));
  return key;
}

const span = (values) => `from ${figure(values[0])} to ${figure(values.at(-1))}`;

function heightAt({ x, y }, input) {
  const found = x.findIndex((value) => value >= input);
  const right = found < 0 ? x.length - 1 : Math.max(found, 1);
  return y[right] + ((y[right] - y[right - 1]) * (input - x[right])) / (x[right] - x[right - 1]);
}
