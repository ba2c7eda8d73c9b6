// A card for each charted unknown: its value, its chart, and what each estimator says.

import { chart, chartable } from "./chart.js";
import { $, html, patch, svg } from "./dom.js";
import { clock, listing, placeOf, rounded, standardError, supportedPlace, toPlace } from "./format.js";
import { protection } from "./tables.js";

const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -Infinity, End: Infinity };

/** Returns a function that shows the cards. The pointer or the arrow keys pick a time in all. */
export function cardGrid(container) {
  let shown = { quantities: [], points: [] };
  let picked = null;

  const nearest = (time) => shown.points.reduce((best, point, index, points) =>
    (Math.abs(point.time - time) < Math.abs(points[best].time - time) ? index : best), 0);

  function draw() {
    const cursor = picked == null || !shown.points.length ? null : nearest(picked);
    const plotWidth = () => $(".plot", container)?.clientWidth || 280;
    const width = plotWidth();
    patch(container, shown.quantities.map((quantity, column) =>
      card(quantity, series(shown.points, column, quantity.truth), cursor, width)));
    if (plotWidth() !== width) draw();
  }

  function pick(time) {
    if (time === picked) return;
    picked = time;
    draw();
  }

  container.addEventListener("pointermove", ({ target, clientX }) => {
    const plot = target.closest("svg[data-left]");
    if (!plot) return pick(null);
    const { left, right } = plot.dataset;
    const share = (clientX - plot.getBoundingClientRect().left - left) / (right - left);
    const [first, last] = [shown.points[0].time, shown.points.at(-1).time];
    pick(shown.points[nearest(first + share * (last - first))].time);
  });
  container.addEventListener("keydown", (event) => {
    const last = shown.points.length - 1;
    if (!(event.key in KEY_STEPS) || last < 0) return;
    event.preventDefault();
    const index = (picked == null ? last : nearest(picked)) + KEY_STEPS[event.key];
    pick(index >= last ? null : shown.points[Math.max(index, 0)].time);
  });
  container.addEventListener("pointerleave", () => pick(null));
  container.addEventListener("focusout", () => pick(null));

  return (quantities, points) => {
    shown = { quantities, points };
    draw();
  };
}

function series(points, column, truth) {
  const track = (name, field) => points.map((point) => point.estimates[name]?.[field]?.[column]);
  const names = new Set(["robust", ...points.flatMap((point) => Object.keys(point.estimates))]);
  const lines = Object.fromEntries([...names].map((name) => [name, track(name, "value")]));
  if (truth != null) lines.true = points.map(() => truth);
  const events = points.flatMap(({ time, suspects }, index) => {
    const added = suspects.filter((name) => index && !points[index - 1].suspects.includes(name));
    return added.length ? [{ time, who: listing(added, 1) }] : [];
  });
  const band = { low: track("robust", "low"), high: track("robust", "high") };
  return { times: points.map((point) => point.time), lines, band, events };
}

function card(quantity, history, cursor, width) {
  const { value, interval } = rounded(quantity);
  const absent = quantity.value == null ? "not determined" : "with no interval";
  return html("article", { class: "card" },
    html("div", { class: "bar" }, html("h3", {}, quantity.name), protection(quantity)),
    html("p", { class: "figure" }, html("strong", {}, value), " ", html("span", {}, interval ?? absent),
      html("span", { class: "error" }, standardError(quantity))),
    chartable(history) && [
      html("div", {
        class: "plot",
        tabindex: 0,
        role: "img",
        "aria-label": `${quantity.name} over time. The arrow keys pick a time for the list below.`,
      }, chart({ ...history, cursor, width })),
      legend(quantity, history, cursor),
    ]);
}

function legend(quantity, { times, lines }, cursor) {
  const figure = (name) => {
    const value = name === "robust" && cursor == null ? quantity.value : lines[name].at(cursor ?? -1);
    return toPlace(value, Math.abs(value) < 1e9 ? supportedPlace(quantity) : placeOf(value, 3));
  };
  return [
    html("dl", { class: "legend" }, Object.keys(lines).map((name) => html("div", {},
      html("dt", {},
        svg("svg", { width: 22, height: 8, "aria-hidden": "true" },
          svg("path", { class: `line ${name}`, d: "M1 4h20" })),
        name === "true" ? "true value" : name),
      html("dd", {}, figure(name))))),
    cursor != null && html("p", { class: "picked" }, `at ${clock(times[cursor])}`),
  ];
}
