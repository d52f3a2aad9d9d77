// What is drawn on a chart besides its series. Each mark is a function of the plot.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export const font = (pixels) => `${pixels}px ${colour("font")}`;

const DASHES = [5, 4];
export const STROKES = { solid: [], dashed: DASHES, dotted: [2, 2] };

/** Calls `draw` in CSS pixels, with the origin at the plotting area's corner. */
function mark(tone, draw) {
  return (plot) => {
    const { ctx, bbox } = plot;
    const ratio = uPlot.pxRatio;
    ctx.save();
    ctx.setTransform(ratio, 0, 0, ratio, bbox.left, bbox.top);
    Object.assign(ctx, { strokeStyle: colour(tone), fillStyle: colour(tone), lineWidth: 1.25, font: font(11) });
    ctx.setLineDash([]);
    ctx.beginPath();
    const [x, y] = ["x", "y"].map((scale) => (value) => plot.valToPos(value, scale));
    draw({ ctx, x, y, width: bbox.width / ratio, height: bbox.height / ratio });
    ctx.restore();
  };
}

function dashed(ctx, from, to) {
  ctx.setLineDash(DASHES);
  ctx.moveTo(...from);
  ctx.lineTo(...to);
  ctx.stroke();
}

function write(ctx, text, x, y, textAlign) {
  Object.assign(ctx, { textAlign, textBaseline: "middle", strokeStyle: colour("surface"), lineWidth: 3 });
  ctx.setLineDash([]);
  ctx.strokeText(text, x, y);
  ctx.fillText(text, x, y);
}

const clamp = (value, most) => Math.min(Math.max(value, 0), most);

/** A rule's bound, with the forbidden side shaded. One beyond the chart is named at the edge that it lies past. */
export function bound(value, side, label) {
  return mark("limit", ({ ctx, y, width, height }) => {
    const at = clamp(y(value), height);
    const isShown = at === y(value);
    if (isShown) dashed(ctx, [0, at], [width, at]);
    ctx.globalAlpha = 0.09;
    ctx.fillRect(0, at, width, side === "min" ? height - at : -at);
    ctx.globalAlpha = 1;
    const text = isShown ? label : `${label} ${at ? "↓" : "↑"}`;
    write(ctx, text, width - 8, 7 + clamp(at + (side === "min" ? 2 : -16), height - 14), "right");
  });
}

export function band(halfWidth) {
  return mark("good", ({ ctx, y, width, height }) => {
    const edges = [y(halfWidth), y(-halfWidth)];
    for (const edge of edges) if (edge === clamp(edge, height)) dashed(ctx, [0, edge], [width, edge]);
    const [top, bottom] = edges.map((edge) => clamp(edge, height));
    ctx.globalAlpha = 0.08;
    ctx.fillRect(0, top, width, bottom - top);
  });
}

export function level(value, tone) {
  return mark(tone, ({ ctx, y, width }) => dashed(ctx, [0, y(value)], [width, y(value)]));
}

/** A dot at the right-hand edge. */
export function present(value, tone) {
  return mark(tone, ({ ctx, y, width }) => {
    ctx.arc(width, y(value), 4, 0, 2 * Math.PI);
    ctx.fill();
  });
}

/** A vertical line, or only its label if it lies beyond the chart. */
export function upright(value, label) {
  return mark("served", ({ ctx, x, width, height }) => {
    const at = clamp(x(value), width);
    if (at === x(value)) dashed(ctx, [at, 0], [at, height]);
    const text = at === x(value) ? label : at ? `${label} →` : `← ${label}`;
    write(ctx, text, ...(at > width / 2 ? [at - 5, 7, "right"] : [at + 5, 7, "left"]));
  });
}

/** Where both axes, which share a range, are equal. */
export const diagonal = mark("muted", ({ ctx, width, height }) => dashed(ctx, [0, height], [width, 0]));

/** A mark that stays inside the plotting area. */
function clipped(tone, draw) {
  return mark(tone, (area) => {
    area.ctx.rect(0, 0, area.width, area.height);
    area.ctx.clip();
    area.ctx.beginPath();
    draw(area);
  });
}

export function points(xs, ys) {
  return clipped("dots", ({ ctx, x, y }) => {
    ctx.globalAlpha = 0.6;
    xs.forEach((value, at) => ctx.fillRect(x(value) - 1.25, y(ys[at]) - 1.25, 2.5, 2.5));
  });
}

export function trace(xs, ys, tone, lineWidth, stroke = "solid") {
  return clipped(tone, ({ ctx, x, y }) => {
    ctx.setLineDash(STROKES[stroke]);
    xs.forEach((value, at) => ctx.lineTo(x(value), y(ys[at])));
    Object.assign(ctx, { lineWidth }).stroke();
  });
}

export function ribbon(xs, lower, upper, tone) {
  return clipped(tone, ({ ctx, x, y }) => {
    xs.forEach((value, at) => ctx.lineTo(x(value), y(upper[at])));
    for (let at = xs.length - 1; at >= 0; at--) ctx.lineTo(x(xs[at]), y(lower[at]));
    Object.assign(ctx, { globalAlpha: 0.3 }).fill();
  });
}
