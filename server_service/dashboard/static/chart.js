// <time-chart>: lines and a band over time, drawn by uPlot. Drag across it to zoom.
//
// The scale fits the lines in `spec.fit`. Any other that strays from them is drawn in a shaded
// margin marked "far", so one picture shows both how tight the band is and who was dragged away.

import { html, patch } from "./dom.js";
import { clock, tickLabel, toPlace } from "./format.js";
import { during, go, here } from "./route.js";

const MARGIN = 0.16; // of the scale's range
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -Infinity, End: Infinity };
const FONT = "11px Inter, system-ui, sans-serif";
const DASHES = { solid: [], dashed: [6, 3], dotted: [2, 3], mixed: [8, 2, 2, 2] };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const known = (numbers) => numbers.filter((number) => number != null);
const extent = (numbers) => numbers.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);

/**
 * `spec` has `label`; `range`, two Unix times; `times`; `lines`, topmost first, each {name, values, colour, dash};
 * `band`, {low, high}; `fit`, lists of values; `shades`, each {since, until, tone}; and `show(value)`.
 */
export function chart(spec) {
  if (!spec.shades.length && !spec.lines.some(({ values }) => known(values).length)) {
    return html("p", { class: "blank" }, "Nothing to show for this period.");
  }
  const label = `${spec.label} over time. The arrow keys pick a time.`;
  const element = html("time-chart", { tabindex: 0, role: "group", "aria-label": label });
  element.spec = spec;
  return element;
}

export const swatch = ({ colour: name, dash = "solid" }) => html("i", { class: `swatch ${name} ${dash}` });

/** The runs of windows to which `toneOf` gives one tone. */
export function shades(windows, toneOf) {
  const runs = [];
  for (const window of windows) {
    const [tone, last] = [toneOf(window), runs.at(-1)];
    if (tone && last?.tone === tone && last.until === window.since) last.until = window.until;
    else if (tone) runs.push({ since: window.since, until: window.until, tone });
  }
  return runs;
}

/** Room for the fitted lines and a typical band; not for the vast bands of the first windows. */
function verticalScale({ fit, band, lines }) {
  const widths = known(band.low.map((low, k) => (low == null || band.high[k] == null ? null : band.high[k] - low)));
  const width = Math.max(widths.toSorted((a, b) => a - b)[widths.length >> 1] ?? 0, widths.at(-1) ?? 0);
  const all = known(lines.flatMap(({ values }) => values));
  const fitted = known(fit.flat());
  const [least, most] = all.length ? extent(fitted.length ? fitted : all) : [0, 0];
  const spread = Math.max(0.7 * width, (most - least) / 10);
  const room = Math.max(spread, spread ? Math.abs(most) * 1e-9 : Math.abs(most) / 10) || 1;
  const [low, high] = [least - room, most + room];
  const [lowest, highest] = extent(all);
  const margin = MARGIN * (high - low);
  const squeeze = (excess, furthest) => 0.8 * margin * Math.log1p(excess / margin) / Math.log1p(Math.max(furthest / margin, 1));
  return {
    low, high, empty: !all.length,
    range: [lowest < low ? low - margin : low, highest > high ? high + margin : high],
    line: (x) => (x == null ? null : x > high ? high + squeeze(x - high, highest - high) : x < low ? low - squeeze(low - x, low - lowest) : x),
    clamp: (x) => (x == null ? null : Math.min(Math.max(x, low), high)),
  };
}

class TimeChart extends HTMLElement {
  #plot;
  #shape;
  #scale;
  #readout = html("output", { class: "readout" });
  #resizing = new ResizeObserver(() => this.#draw());

  constructor() {
    super();
    this.addEventListener("keydown", (event) => this.#step(event));
    this.addEventListener("blur", () => this.#plot?.setCursor({ left: -10, top: -10 }));
  }

  connectedCallback() {
    this.#resizing.observe(this);
  }

  disconnectedCallback() {
    this.#resizing.disconnect();
    this.#plot?.destroy();
    this.#plot = this.#shape = undefined;
  }

  /** Called by `patch`, in place of replacing what uPlot has built. */
  takeOver({ spec }) {
    this.spec = spec;
    if (!this.#plot?.select.width) this.#draw(); // time stands still during a drag
  }

  #draw() {
    const { times, lines, band } = this.spec;
    const size = { width: this.clientWidth, height: this.clientHeight };
    if (!size.width) return;
    const scale = this.#scale = verticalScale(this.spec);
    const data = [times, band.high.map(scale.clamp), band.low.map(scale.clamp), ...lines.toReversed().map(({ values }) => values.map(scale.line))];
    const shape = JSON.stringify([size, colour("ink"), lines.map(({ name }) => name)]);
    if (shape !== this.#shape) {
      this.#plot?.destroy();
      this.#shape = shape;
      this.#plot = new uPlot({ ...size, ...this.#options() }, data, this);
      this.append(this.#readout);
    }
    this.#plot.setData(data);
  }

  #options() {
    const axis = { font: FONT, stroke: colour("muted"), ticks: { show: false }, gap: 4 };
    const edge = { stroke: "transparent", points: { show: false } };
    return {
      legend: { show: false },
      padding: [6, 24, 0, 0],
      cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 6 }, bind: { dblclick: () => () => go(here(during({}))) } },
      scales: { x: { range: () => this.spec.range }, y: { range: () => this.#scale.range } },
      axes: [
        { ...axis, size: 22, space: 76, grid: { show: false }, values: (_, ticks, __, ___, step) => ticks.map((time) => tickLabel(time, step)) },
        {
          ...axis, space: 30, grid: { stroke: colour("rule"), width: 1 },
          size: (_, labels) => 10 + 6.7 * Math.max(3, ...known(labels ?? []).map(({ length }) => length)),
          filter: (_, ticks) => ticks.map((x) => (!this.#scale.empty && this.#scale.clamp(x) === x ? x : null)),
          values: (_, ticks, __, ___, step) => ticks.map((x) => (x == null ? null : toPlace(x, placeOfStep(step)))),
        },
      ],
      series: [{}, edge, edge, ...this.spec.lines.toReversed().map((line) => ({
        stroke: colour(line.colour), width: line.dash ? 1.3 : 1.8,
        dash: DASHES[line.dash ?? "solid"].map((length) => length * devicePixelRatio),
        points: { show: false, size: 4, fill: colour(line.colour), filter: lonePoints },
      }))],
      bands: [{ series: [1, 2], fill: colour("band") }],
      hooks: {
        drawClear: [(plot) => this.#shade(plot)],
        setCursor: [(plot) => this.#read(plot.cursor.idx)],
        setSelect: [zoom],
      },
    };
  }

  #shade(plot) {
    const { ctx, bbox: { left, top, width, height } } = plot;
    const { low, high, range } = this.#scale;
    const x = (time) => Math.min(Math.max(plot.valToPos(time, "x", true), left), left + width);
    ctx.save();
    for (const { since, until, tone } of this.spec.shades) {
      ctx.fillStyle = colour(`${tone}-wash`);
      ctx.fillRect(x(since), top, x(until) - x(since), height);
    }
    Object.assign(ctx, { font: `italic ${11 * devicePixelRatio}px Inter, system-ui, sans-serif`, textAlign: "right", textBaseline: "middle" });
    for (const ends of [[range[1], high], [low, range[0]]].filter(([a, b]) => a > b)) {
      const [from, to] = ends.map((value) => plot.valToPos(value, "y", true));
      ctx.fillStyle = colour("idle-wash");
      ctx.fillRect(left, from, width, to - from);
      ctx.fillStyle = colour("muted");
      ctx.fillText("far", left - 4 * devicePixelRatio, (from + to) / 2);
    }
    ctx.restore();
  }

  #read(index) {
    const { times, lines, band, show } = this.spec;
    if (index == null || index >= times.length) return patch(this.#readout);
    patch(this.#readout, html("b", {}, clock(times[index])),
      lines.map((line) => html("span", {}, swatch(line), show(line.values[index]))),
      band.low[index] != null && html("span", {}, swatch({ colour: "band" }), `${show(band.low[index])} to ${show(band.high[index])}`));
  }

  #step(event) {
    const last = this.spec.times.length - 1;
    if (!(event.key in KEY_STEPS) || last < 0) return;
    event.preventDefault();
    const index = Math.min(Math.max((this.#plot.cursor.idx ?? last) + KEY_STEPS[event.key], 0), last);
    this.#plot.setCursor({ left: Math.max(this.#plot.valToPos(this.spec.times[index], "x"), 0), top: 1 });
  }
}

/** The last digit of a step such as 0.2 or 0.25. */
const placeOfStep = (step) => {
  const [digits, power] = step.toExponential(1).split("e").map(Number);
  return power - !Number.isInteger(digits);
};

/** A value between two gaps would not show as a line. */
function lonePoints(plot, series) {
  const values = plot.data[series];
  return [...values.keys()].filter((k) => values[k] != null && values[k - 1] == null && values[k + 1] == null);
}

function zoom(plot) {
  const { left, width } = plot.select;
  if (!width) return;
  plot.setSelect({ width: 0, height: 0 }, false);
  go(here(during({ since: Math.floor(plot.posToVal(left, "x")), until: Math.ceil(plot.posToVal(left + width, "x")) })));
}

customElements.define("time-chart", TimeChart);
