// A card for each charted unknown: its value now with its track, or its long-run mean.

import { trusted } from "./assess.js";
import { chart, shades, swatch } from "./chart.js";
import { html } from "./dom.js";
import { charted, upToNow } from "./feeds.js";
import { clock, duration, precisely, rounded, standardError, withUnit } from "./format.js";
import { heading, named, pending, periodPicker, protection, range, section } from "./parts.js";

const TONES = { degraded: "warn", inconsistent: "bad", waiting: "idle" };
const MEANINGS = { warn: "unprotected", bad: "sensors disagreed", idle: "too few readings" };
const ESTIMATORS = {
  robust: { colour: "accent" },
  "least-squares": { colour: "orange", dash: "dashed" },
  "two-timescale": { colour: "teal", dash: "dashed" },
  algorithm1: { colour: "violet", dash: "mixed" },
  "true value": { colour: "ink", dash: "dotted" },
};

const find = (estimate, name) => estimate.unknowns.find((each) => each.name === name) ?? { name };
const save = (what) => html("button", { "data-save": what, class: "spare" }, "Download CSV");

export function nowValues(seen, past) {
  const { now, problem } = seen;
  const windows = upToNow(past.track).map(trusted);
  const shaded = (name) => shades(windows, (window) => !(window.status === "degraded" && find(window, name).protected) && TONES[window.status]);
  const tones = new Set(charted(problem).flatMap(shaded).map(({ tone }) => tone));
  const when = now.until != null && `the mean over ${duration(now.until - now.since)}, up to ${clock(now.until)}`;
  return section("now", "",
    heading("Now", when, periodPicker(), save("track")),
    html("div", { class: "cards" }, charted(problem).map((name) => {
      const quantity = find(now, name);
      const [value, low, high] = ["value", "low", "high"].map((key) => windows.map((window) => find(window, name)[key] ?? null));
      return card(quantity, quantity.value == null && fallback(seen, windows, name), pending(past.track || windows.length > 1, past) || chart({
        label: name, range: range(now.time, windows[0]?.since), times: windows.map(({ since, until }) => (since + until) / 2),
        lines: [{ name, values: value, colour: "accent" }], band: { low, high }, fit: [value], shades: shaded(name),
        show: (x) => withUnit(precisely(x, quantity), quantity.unit),
      }));
    })),
    html("p", { class: "key" },
      html("span", {}, swatch({ colour: "band" }), "95% interval"),
      [...tones].map((tone) => html("span", {}, swatch({ colour: `wash ${tone}` }), MEANINGS[tone])),
      html("span", { class: "spare" }, "Drag across a chart to zoom.")));
}

/** With no value for now, an older one may help, as long as it is plainly not the present. */
function fallback({ now, estimate }, windows, name) {
  if (now.status === "inconsistent") return "no trustworthy value";
  const last = windows.findLast((window) => window.status === "ok");
  const older = find(last ?? estimate, name);
  if (older.value == null) return "no value";
  const figure = withUnit(rounded(older).value, older.unit);
  return last ? `no value; it was ${figure} at ${clock(last.until)}` : `no value; the long-run mean is ${figure}`;
}

function card(quantity, absence, ...below) {
  const { value, interval } = rounded(quantity);
  return html("article", { class: "card" },
    html("div", { class: "bar" }, html("h3", {}, named(quantity.name)), protection(quantity)),
    html("p", { class: "figure" },
      html("span", {}, html("strong", {}, value), quantity.value != null && quantity.unit && html("b", {}, quantity.unit)),
      html("span", { title: standardError(quantity) }, absence || interval || "with no interval")),
    below);
}

export function longRunValues({ estimate, problem }, past, ownPage) {
  const points = past.points ?? [];
  const absence = estimate.status === "inconsistent" ? "no trustworthy value" : "no value";
  return section("long-run", "",
    heading("Long-run mean", "beside the research estimators", ownPage && [periodPicker(), save("history")]),
    html("div", { class: "cards" }, charted(problem).map((name, column) => {
      const quantity = find(estimate, name);
      const series = (estimator, key) => points.map(({ estimates, status }) =>
        (estimator === "robust" && status === "inconsistent" ? null : estimates[estimator]?.[key]?.[column] ?? null));
      const truth = problem.truth?.[problem.unknowns.indexOf(name)];
      const lines = problem.running.map((estimator) => ({ name: estimator, values: series(estimator, "value") }))
        .concat(truth == null ? [] : [{ name: "true value", values: points.map(() => truth) }])
        .map((line) => ({ ...line, ...ESTIMATORS[line.name] }));
      const show = (x) => withUnit(precisely(x, quantity), quantity.unit);
      const latest = (line) => (line.name === "robust" ? quantity.value : line.name === "true value" ? truth : line.values.at(-1));
      return card(quantity, quantity.value == null && absence,
        pending(past.points, past) || chart({
          label: name, range: range(estimate.time, points[0]?.time), times: points.map(({ time }) => time), lines, show,
          band: { low: series("robust", "low"), high: series("robust", "high") }, shades: [],
          fit: [lines[0].values.slice(Math.floor(points.length / 10)), [truth]],
        }),
        html("dl", { class: "legend" }, lines.map((line) => html("div", { "data-line": line.name },
          html("dt", {}, swatch(line), line.name), html("dd", {}, show(latest(line)))))));
    })));
}
