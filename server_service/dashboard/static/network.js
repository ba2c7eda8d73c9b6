// A tomography problem as a map: each link with its estimate, and the suspects' paths.

import { html, svg } from "./dom.js";
import { clipped, counted, listing, rounded, withUnit } from "./format.js";
import { layout } from "./layout.js";
import { heading, section } from "./parts.js";

const PADDING = { x: 44, y: 28 };
const LABEL = { character: 6.8, height: 15 };
const BEND = 34;
const CARD_PADDING = 34;

const plans = new WeakMap(); // by problem, since a layout is slow to work out

function planOf(problem) {
  if (!plans.has(problem)) {
    const nodes = [...new Set(Object.values(problem.links).flat())];
    const links = linksOf(problem, nodes);
    plans.set(problem, { nodes, links, places: layout(nodes.length, links.map((link) => link.ends)) });
  }
  return plans.get(problem);
}

/** An estimate on the problem's network, in a page of this width. */
export function networkMap(problem, estimate, suspects, pageWidth) {
  if (!Object.keys(problem.links).length) return section("network", "card");
  const { nodes, links, places } = planOf(problem);
  const width = pageWidth - CARD_PADDING;
  const tall = width < 600;
  const height = Math.round(Math.min((tall ? 130 : 100) * Math.sqrt(nodes.length), 900));
  const spots = places.map((place) => (tall ? place.toReversed() : place)).map(([x, y]) =>
    [PADDING.x + x * (width - 2 * PADDING.x), PADDING.y + y * (height - 2 * PADDING.y)]);
  const quantities = estimate.expanded ?? estimate.unknowns;
  const accused = columnsRead(problem, suspects);
  const drawn = links.map((link) => ({
    ...curve(link, spots), quantity: quantities[link.column] ?? {}, suspect: accused.has(link.column),
  }));
  const [unit, ...otherUnits] = new Set(drawn.map(({ quantity }) => quantity.unit));
  const title = `${counted(nodes.length, "node")} and ${counted(links.length, "link")}`;
  return section("network", "card",
    heading("Network", `with each link’s value now${unit && !otherUnits.length ? `, in ${unit}` : ""}`,
      html("p", { class: "key" },
        accused.size > 0 && key("suspect", `path of ${listing(suspects, 2)}`),
        drawn.some(({ quantity }) => exposed(quantity)) && key("unprotected", "unprotected link"))),
    html("div", { id: "map" }, svg("svg", { width, height, role: "img", "aria-label": title },
      drawn.map(linkPath),
      spots.map(([cx, cy], node) => svg("circle", { cx, cy, r: nodes.length > 100 ? 3 : 5 },
        svg("title", {}, nodes[node]))),
      labels(drawn, nodes, spots))));
}

const exposed = (quantity) => quantity.value != null && quantity.protected === false;

/** Each link's column, its ends as node numbers, and how far to bend it clear of its twins. */
function linksOf(problem, nodes) {
  const links = problem.columns.flatMap((name, column) => (Object.hasOwn(problem.links, name)
    ? [{ column, ends: problem.links[name].map((node) => nodes.indexOf(node)).sort((a, b) => a - b) }]
    : []));
  const bundles = new Map(links.map(({ ends }) => [String(ends), []]));
  for (const link of links) bundles.get(String(link.ends)).push(link);
  return [...bundles.values()].flatMap((twins) =>
    twins.map((link, index) => ({ ...link, bend: BEND * (index - (twins.length - 1) / 2) })));
}

/** A sensor's path is the non-zeros of its row. */
function columnsRead(problem, sensors) {
  const { rows, columns } = problem.matrix ?? problem.design;
  const wanted = new Set(sensors.map((name) => problem.sensors.indexOf(name)));
  return new Set(columns.filter((_, entry) => wanted.has(rows[entry])));
}

function curve({ ends, bend }, spots) {
  const [[ax, ay], [bx, by]] = ends.map((node) => spots[node]);
  const length = Math.hypot(bx - ax, by - ay) || 1;
  const aside = (offset) =>
    [(ax + bx) / 2 + offset * (ay - by) / length, (ay + by) / 2 + offset * (bx - ax) / length];
  return { d: `M${ax},${ay}Q${aside(bend)} ${bx},${by}`, middle: aside(bend / 2) };
}

function linkPath({ d, quantity, suspect }) {
  const { value, interval } = rounded(quantity);
  return svg("g", {},
    svg("title", {}, `${quantity.name}: ${withUnit(value, quantity.unit)}${interval ? ` (${interval})` : ""}`),
    svg("path", { class: suspect ? "halo suspect" : "halo", d }),
    svg("path", { class: exposed(quantity) ? "link unprotected" : "link", d }));
}

/** As many labels as fit without overlap, the suspects' links first. */
function labels(drawn, nodes, spots) {
  const taken = spots.map(([x, y]) => ({ x, y, half: 3 }));
  const place = (kind, text, [x, y], shifts) => {
    const half = text.length * LABEL.character / 2 + 2;
    const shift = shifts.find((down) => taken.every((other) =>
      Math.abs(other.x - x) > other.half + half || Math.abs(other.y - y - down) >= LABEL.height - 2));
    if (shift == null) return null;
    taken.push({ x, y: y + shift, half });
    return svg("g", { class: kind },
      svg("rect", { x: x - half, y: y + shift - 7, width: 2 * half, height: 14, rx: 5 }),
      svg("text", { x, y: y + shift + 4 }, text));
  };
  const value = ({ quantity, middle }) => place("value", rounded(quantity).value, middle, [0]);
  return [
    drawn.filter((link) => link.suspect).map(value),
    nodes.map((name, node) => place("node", clipped(name, 16), spots[node], [-LABEL.height, LABEL.height])),
    drawn.filter((link) => !link.suspect).map(value),
  ];
}

function key(kind, text) {
  const d = "M5 6h20";
  return html("span", {},
    svg("svg", { width: 30, height: 12, "aria-hidden": "true" },
      svg("path", { class: `halo ${kind}`, d }), svg("path", { class: `link ${kind}`, d })),
    text);
}
