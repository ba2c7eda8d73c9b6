// The tables of sensors and of quantities. Long ones put trouble first, and are filtered and paged.

import { $, badge, html, patch, svg } from "./dom.js";
import { NONE, duration, placeOf, rate, rounded, significant, standardError, toPlace, whole } from "./format.js";

const STATES = ["suspect", "silent", "waiting", "ok"];
const GAUGE = { middle: 48, allowed: 16, end: 42 };

/** Returns a function that shows items in a section. `row` gives an item's <tr> elements. */
function pagedTable(section, { page, heads, row, words }) {
  const filter = $("input[type=search]", section);
  let items = [];
  let limit = page;

  function draw() {
    const wanted = filter.value.trim().toLowerCase();
    const found = items.filter((item) => words(item).toLowerCase().includes(wanted));
    const unseen = found.length - limit;
    section.hidden = !items.length;
    filter.hidden = items.length <= page && !wanted;
    patch($(".rows", section),
      html("table", {},
        html("thead", {}, html("tr", {}, heads.map(([title, kind]) =>
          html("th", { scope: "col", class: kind }, html("span", {}, title))))),
        found.slice(0, limit).map((item) => html("tbody", {}, row(item)))),
      !found.length && html("p", { class: "more" }, "Nothing matches."),
      unseen > 0 && html("button", { class: "more" }, `Show more (${whole(unseen)} left)`));
  }

  filter.addEventListener("input", draw);
  section.addEventListener("click", ({ target }) => {
    if (!target.matches("button.more")) return;
    limit *= 4;
    draw();
  });
  return (next) => {
    items = next;
    draw();
  };
}

export function sensorTable(section) {
  const show = pagedTable(section, {
    page: 25,
    heads: [["Sensor"], ["State"], ["Residual", "number"], ["Allowed", "number"], ["Against allowed", "gauge"],
      ["Mean", "number spare"], ["Readings", "number spare"], ["Rate", "number wide"],
      ["Age", "number wide"]],
    row: sensorRows,
    words: ({ name, state, flag, host }) => [name, state, flag, host].join(" "),
  });
  return (sensors) => {
    const groups = STATES.map((state) => sensors.filter((sensor) => sensor.state === state));
    const counts = groups.filter((group) => group.length)
      .map((group) => `${whole(group.length)} ${group[0].state}`);
    patch($("h2 small", section), counts.join(" · "));
    show(groups.flatMap((group) => group.toSorted((a, b) => Boolean(b.flag) - Boolean(a.flag) || strays(b) - strays(a))));
  };
}

/** When no sensor can be convicted, these are still the ones to look at. */
const strays = ({ residual, allowed }) => allowed != null && Math.abs(residual) > allowed;

function sensorRows(sensor) {
  const { name, state, reason, residual, allowed, mean, count, refused, age } = sensor;
  const figure = (value) => (allowed && Math.max(allowed, Math.abs(value)) < 1e9
    ? toPlace(value, Math.min(placeOf(allowed, 2), 0)) : significant(value, 4));
  const plus = residual > 0 && /[1-9]/.test(figure(residual)) ? "+" : "";
  const pace = [sensor.rate && rate(sensor.rate), `heard ${duration(age)} ago`].filter(Boolean);
  const cell = (kind, text) => html("td", { class: `number ${kind}` }, text);
  const note = [reason, refused && count && `${whole(refused)} refused.`].filter(Boolean).join(" ");
  return [
    html("tr", { class: state },
      html("th", { scope: "row" }, name),
      html("td", {}, badge(state), sensor.flag && html("span", { class: "flag" }, sensor.flag)),
      cell("", plus + figure(residual)),
      cell("muted", allowed == null ? NONE : `±${figure(allowed)}`),
      html("td", { class: strays(sensor) ? "gauge stray" : "gauge" }, residual != null && allowed > 0 && gauge(residual / allowed)),
      cell("spare", figure(mean)),
      cell("spare", whole(count)),
      cell("wide", rate(sensor.rate)),
      cell("wide", duration(age))),
    html("tr", { class: `note ${state} ${note ? "" : "narrow"}` }, html("td", { colspan: 9 },
      note, count > 0 && html("span", { class: "narrow" }, pace.join(" · ")))),
  ];
}

/** A dot against the allowed range, or an arrowhead if it is off the scale. */
function gauge(ratio) {
  const { middle, allowed, end } = GAUGE;
  const side = Math.sign(ratio);
  const mark = Math.abs(ratio) * allowed > end
    ? svg("path", { d: `M${middle + side * (end - 4)} 2l${side * 8} 5l${-side * 8} 5z` })
    : svg("circle", { cx: middle + ratio * allowed, cy: 7, r: 3.5 });
  return svg("svg", { width: 2 * middle, height: 14, "aria-hidden": "true" },
    svg("line", { x1: middle - end, x2: middle + end, y1: 7, y2: 7 }),
    svg("rect", { x: middle - allowed, width: 2 * allowed, y: 1, height: 12, rx: 3 }),
    mark);
}

export function protection(quantity) {
  return quantity.value != null && quantity.protected != null
    && badge(quantity.protected ? "protected" : "unprotected");
}

/** A quantity with a `charted` field gets a checkbox, whose value is its name. */
export function quantityTable(section) {
  const show = pagedTable(section, {
    page: 15,
    heads: [["Name"], ["Value", "number"], ["Interval", "number"], ["Protection", "shield"]],
    row: quantityRow,
    words: ({ name }) => name,
  });
  return (quantities) => show(quantities.toSorted((a, b) => a.protected - b.protected));
}

function quantityRow(quantity) {
  const { name, charted } = quantity;
  const { value, interval } = rounded(quantity);
  const box = html("input", { type: "checkbox", value: name, checked: charted });
  return [
    html("tr", {},
      html("th", { scope: "row" }, charted == null ? name : html("label", {}, box, name)),
      html("td", { class: "number" }, value),
      html("td", { class: "number muted" }, interval ?? standardError(quantity) ?? NONE),
      html("td", { class: "shield" }, protection(quantity))),
    quantity.value != null && quantity.protected === false && html("tr", { class: "note unprotected" },
      html("td", { colspan: 4 }, "Unprotected: too few sensors vouch for it.")),
  ];
}
