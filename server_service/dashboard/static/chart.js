// One unknown over time.
//
// The scale fits the robust estimate's band. An estimator far from it is drawn in a shaded margin
// on a compressed scale, so one picture shows both how tight the band is and who was dragged away.

import { svg } from "./dom.js";
import { clipped, clock, toPlace } from "./format.js";

const HEIGHT = 196;
const PLOT = { top: 17, bottom: HEIGHT - 22 };
const MARGIN = 26;
const CHARACTER_WIDTH = 6.6;

const quantile = (numbers, share) =>
  numbers.toSorted((a, b) => a - b)[Math.round(share * (numbers.length - 1))];
const known = (numbers) => numbers.filter((number) => number != null);

export const chartable = ({ times, lines }) => times.length > 1 && known(lines.robust).length > 0;

/**
 * `times` are in seconds; `lines` maps each estimator, and "true", to its values at those times;
 * `band` is {low, high}; `events` are {time, who}, for new suspects; `cursor` is an index into `times`, or null.
 */
export function chart({ times, lines, band, events, cursor, width }) {
  const { y, ticks, margins } = verticalScale(lines, band);
  const left = 8 + CHARACTER_WIDTH * Math.max(3, ...ticks.map(({ label }) => label.length));
  const right = width - 4;
  const x = (time) => left + (right - left) * (time - times[0]) / (times.at(-1) - times[0]);
  const point = (values) => (index) => `${x(times[index]).toFixed(1)},${y(values[index]).toFixed(1)}`;
  const rule = (kind, time) =>
    svg("line", { class: kind, x1: x(time), x2: x(time), y1: PLOT.top, y2: PLOT.bottom });

  const outline = (run) =>
    `M${run.map(point(band.high)).join("L")}L${run.toReversed().map(point(band.low)).join("L")}Z`;
  return svg("svg", { width, height: HEIGHT, "aria-hidden": "true", "data-left": left, "data-right": right },
    ticks.map(({ value, label }) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { class: "tick", x: left - 6, y: y(value) + 4 }, label),
    ]),
    margins.map((top) => svg("g", { class: "margin" },
      svg("rect", { x: left, y: top, width: right - left, height: MARGIN }),
      svg("text", { class: "tick", x: left - 6, y: top + MARGIN / 2 + 4 }, "far"))),
    svg("path", { class: "band", d: runs(times, band.low, band.high).map(outline).join("") }),
    events.map(({ time }) => rule("event", time)),
    Object.entries(lines).toReversed().map(([name, values]) => svg("path", {
      class: `line ${name}`,
      d: runs(times, values).map((run) => `M${run.map(point(values)).join("L")}h0`).join(""),
    })),
    events.slice(-1).map(({ time, who }) => {
      const label = `${clipped(who, 24)} suspect`;
      const half = label.length * CHARACTER_WIDTH / 2;
      const middle = Math.min(Math.max(x(time), half), width - half);
      return svg("text", { class: "event", x: middle, y: PLOT.top - 5 }, label);
    }),
    cursor != null && rule("cursor", times[cursor]),
    svg("text", { x: left, y: HEIGHT - 4 }, clock(times[0])),
    svg("text", { class: "end", x: right, y: HEIGHT - 4 }, clock(times.at(-1))));
}

/** The indices at which all the series are known, in unbroken runs. */
function runs(times, ...series) {
  const found = [[]];
  times.forEach((_, index) => {
    if (series.every((values) => values[index] != null)) found.at(-1).push(index);
    else found.push([]);
  });
  return found.filter((run) => run.length);
}

function verticalScale(lines, band) {
  const [low, high, ticks] = roundRange(...closeRange(lines, band));
  const all = known(Object.values(lines).flat());
  const above = all.reduce((most, value) => Math.max(most, value - high), 0);
  const below = all.reduce((most, value) => Math.max(most, low - value), 0);
  const top = PLOT.top + (above ? MARGIN : 0);
  const bottom = PLOT.bottom - (below ? MARGIN : 0);
  const squeeze = (excess, most) => most
    && (MARGIN - 6) * Math.min(Math.log1p(excess / (high - low)) / Math.log1p(Math.max(most / (high - low), 1)), 1);

  function y(value) {
    if (value > high) return top - squeeze(value - high, above);
    if (value < low) return bottom + squeeze(low - value, below);
    return bottom - (bottom - top) * (value - low) / (high - low);
  }
  return { y, ticks, margins: known([above ? PLOT.top : null, below ? bottom : null]) };
}

/** Room for the estimate, a typical band and the truth; not for the wild first few points. */
function closeRange(lines, band) {
  const values = known(lines.robust);
  const settled = values.slice(Math.floor(values.length / 10));
  const widths = known(band.low.map((low, index) => (low == null || band.high[index] == null ? null : band.high[index] - low)));
  const width = widths.length ? Math.max(quantile(widths, 0.5), widths.at(-1)) : 0;
  const anchors = known([quantile(settled, 0), quantile(settled, 1), lines.true?.at(-1)]);
  const [low, high] = [Math.min(...anchors), Math.max(...anchors)];
  const room = Math.max(width, (high - low) / 10, Math.abs(high) * 1e-9) || 1;
  return [low - room, high + room];
}

/** The range, with the round values inside it. */
function roundRange(low, high) {
  const place = Math.floor(Math.log10((high - low) / 4));
  const step = [1, 2, 5, 10].map((digit) => digit * 10 ** place).find((size) => (high - low) / size <= 4.5);
  const inset = (high - low) / 20;
  const ticks = [];
  for (let count = Math.ceil((low + inset) / step); count * step <= high - inset; count++) {
    ticks.push({ value: count * step, label: toPlace(count * step, Math.floor(Math.log10(step) + 1e-9)) });
  }
  return [low, high, ticks];
}
