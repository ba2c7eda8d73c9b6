// The tables of sensors and of quantities. Trouble comes first, until a heading is clicked.

import { RANK, label } from "./assess.js";
import { html, svg } from "./dom.js";
import { MOST_CHARTS, charted } from "./feeds.js";
import { NONE, against, duration, rate, rounded, signed, standardError, whole, withUnit } from "./format.js";
import { tally } from "./hosts.js";
import { conditionBadge, heading, named, protection, section, sensorLink } from "./parts.js";
import { here, numberAt, route } from "./route.js";

const PAGE = 15;
const GAUGE = { middle: 44, allowed: 15, end: 38 };
const collator = new Intl.Collator("en", { numeric: true });

/** A column has a `title`, a `cell(item)`, a `key(item)` to sort by, and a CSS `kind`. */
function table(id, { title, note, items, columns, matches }) {
  if (!items.length) return section(id, "card");
  const wanted = route().get(`${id}.find`) ?? "";
  const order = route().get(`${id}.sort`) ?? "";
  const limit = numberAt(`${id}.rows`) ?? PAGE;
  const found = sorted(items.filter((item) => matches(item, wanted.trim().toLowerCase())), columns, order);
  const head = ({ title: name, kind }) => html("th", {
    scope: "col", class: kind, "aria-sort": { [name]: "ascending", [`-${name}`]: "descending" }[order],
  }, html("a", { href: here({ [`${id}.sort`]: order === name ? `-${name}` : order === `-${name}` ? null : name }) }, name));
  return section(id, "card",
    heading(title, note, (items.length > PAGE || wanted)
      && html("input", { type: "search", name: `${id}.find`, value: wanted, placeholder: "Filter", "aria-label": `Filter: ${title}` })),
    html("div", { class: "rows" }, html("table", {},
      html("thead", {}, html("tr", {}, columns.map(head))),
      html("tbody", {}, found.slice(0, limit).map((item) => html("tr", { class: item.condition },
        columns.map(({ cell, kind }, k) => html(k ? "td" : "th", { class: kind, scope: !k && "row" }, cell(item)))))))),
    !found.length && html("p", { class: "more" }, "Nothing matches."),
    found.length > limit && html("a", { class: "more", href: here({ [`${id}.rows`]: limit * 4 }) }, `Show more (${whole(found.length - limit)} left)`));
}

/** Empty cells come last in either direction. */
function sorted(items, columns, order) {
  const key = columns.find(({ title }) => order === title || order === `-${title}`)?.key;
  if (!key) return items;
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  return items.toSorted((first, second) => {
    const [a, b] = [key(first), key(second)];
    if (a == null || b == null) return (a == null) - (b == null);
    return order.startsWith("-") ? compare(b, a) : compare(a, b);
  });
}

export function sensorTable({ groups, problem }) {
  const items = [...groups.values()].flat();
  const number = (title, key, text, kind = "") =>
    ({ title, kind: `number ${kind}`, key: (sensor) => sensor[key], cell: (sensor) => (sensor[key] == null ? NONE : text(sensor[key], sensor)) });
  const figure = (x, { allowed, unit }) => withUnit(against(x, allowed), unit);
  const ratio = ({ residual, allowed }) => (residual != null && allowed > 0 ? residual / allowed : null);
  return table("sensors", {
    title: "Sensors", note: tally(items), items,
    matches: ({ name, host, condition }, words) => (words.startsWith("host:") ? host?.toLowerCase() === words.slice(5)
      : [name, host, label(condition)].join(" ").toLowerCase().includes(words)),
    columns: [
      { title: "Sensor", key: ({ name }) => name, cell: ({ name }) => sensorLink(name) },
      problem.hosts.some(Boolean) && { title: "Host", kind: "spare", key: ({ host }) => host, cell: ({ host }) => (host == null ? NONE : named(host)) },
      { title: "State", key: ({ condition }) => RANK[condition], cell: ({ condition }) => conditionBadge(condition) },
      number("Latest", "last", figure),
      number("Mean off by", "residual", (x, sensor) => signed(figure(x, sensor)), "spare"),
      number("Allowed", "allowed", (x, sensor) => `±${figure(x, sensor)}`, "spare faint"),
      { title: "Fit", kind: "gauge spare", key: (sensor) => ratio(sensor) && Math.abs(ratio(sensor)), cell: (sensor) => ratio(sensor) != null && gauge(ratio(sensor)) },
      number("Rate", "rate", rate, "wide"),
      number("Heard", "age", duration, "wide"),
    ].filter(Boolean),
  });
}

/** A dot against the allowed range, or an arrowhead if it is off the scale. */
function gauge(ratio) {
  const { middle, allowed, end } = GAUGE;
  const side = Math.sign(ratio);
  const mark = Math.abs(ratio) * allowed > end
    ? svg("path", { d: `M${middle + side * (end - 4)} 2l${side * 8} 5l${-side * 8} 5z` })
    : svg("circle", { cx: middle + ratio * allowed, cy: 7, r: 3.5 });
  return svg("svg", { class: Math.abs(ratio) > 1 && "stray", width: 2 * middle, height: 14, "aria-hidden": "true" },
    svg("line", { x1: middle - end, x2: middle + end, y1: 7, y2: 7 }),
    svg("rect", { x: middle - allowed, width: 2 * allowed, y: 1, height: 12, rx: 3 }),
    mark);
}

/** The unknowns, if there are more than have charts, and B·theta. */
export function quantityTables(estimate, problem) {
  const chosen = charted(problem);
  const tick = ({ name }) => html("label", {}, html("input", { type: "checkbox", name: "chart", value: name, checked: chosen.includes(name) }), named(name));
  return [
    quantities("unknowns", "Unknowns", "tick to chart", estimate.unknowns.length > MOST_CHARTS ? estimate.unknowns : [], tick),
    quantities("expanded", "Expanded", "the matrix’s own columns", estimate.expanded ?? [], ({ name }) => named(name)),
  ];
}

function quantities(id, title, note, items, cell) {
  return table(id, {
    title, note, items: items.toSorted((a, b) => Boolean(a.protected) - Boolean(b.protected)),
    matches: ({ name }, words) => name.toLowerCase().includes(words),
    columns: [
      { title: "Name", key: ({ name }) => name, cell },
      { title: "Value", kind: "number", key: ({ value }) => value, cell: (each) => withUnit(rounded(each).value, each.unit) },
      {
        title: "Interval", kind: "number faint", key: ({ low, high }) => (low == null ? null : high - low),
        cell: (each) => rounded(each).interval ?? standardError(each) ?? NONE,
      },
      { title: "Safe", kind: "shield", key: (each) => each.protected, cell: protection },
    ],
  });
}
