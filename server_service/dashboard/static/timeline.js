// Incidents and operators' actions: as bars over time, and as a list, latest first.

import { html, svg } from "./dom.js";
import { clock, counted, duration, signed, significant, tickLabel, whole, withUnit } from "./format.js";
import { badge, heading, range, section, sensorLink } from "./parts.js";
import { during, here, numberAt, page, period } from "./route.js";

const MOST_LANES = 8;
const PAGE = 5;
const STEPS = [1, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400];
const KINDS = {
  offset: { tone: "bad", icon: "alert", word: "lying", size: (x, unit) => `off by ${withUnit(signed(significant(x, 3)), unit)}` },
  stuck: { tone: "odd", icon: "alert", word: "stuck" },
  noisy: { tone: "warn", icon: "alert", word: "noisy", size: (x, unit) => `scattered by ${withUnit(significant(x, 2), unit)}` },
  silent: { tone: "idle", icon: "minus", word: "silent" },
};

export function timeline(seen, past) {
  if (!past.incidents) return section("timeline", "card", heading("Timeline", past.error ?? "Loading…"));
  const { incidents, actions, track } = past;
  const { time } = seen.now;
  const units = new Map(seen.sensors.map(({ name, unit }) => [name, unit]));
  // A retired sensor has incidents, but no page.
  const link = (sensor, keys) => (units.has(sensor) ? sensorLink(sensor, keys) : sensor);
  const events = [
    ...incidents.map((each) => ({ time: each.since, open: each.until == null, row: () => incidentRow(each, time, units.get(each.sensor), link) })),
    ...actions.map((each) => ({ time: each.time, open: false, row: () => actionRow(each, link) })),
  ].sort((a, b) => b.open - a.open || b.time - a.time);
  const limit = numberAt("events.rows") ?? PAGE;
  const counts = [[incidents, "incident"], [actions, "action"]].flatMap(([some, noun]) => (some.length ? [counted(some.length, noun)] : []));
  const within = Object.keys(period()).length ? "in this period" : "in the last day";
  return section("timeline", "card",
    heading("Timeline", `${counts.join(" and ") || "no incidents"} ${within}`),
    seen.state === "inconsistent" && incidents.some(({ kind }) => kind === "offset")
      && html("p", { class: "advice" }, "While too many sensors disagree, an incident may name the wrong one."),
    lanes(incidents, actions, range(time, track?.windows[0]?.since), time, link),
    events.length > 0 && html("ol", { class: "events" }, events.slice(0, limit).map(({ row }) => row())),
    events.length > limit && html("a", { class: "more", href: here({ "events.rows": limit * 4 }) }, `Show more (${whole(events.length - limit)} left)`));
}

/** The period that shows an incident, with some time on either side. An open one stays live. */
function around({ since, until }, time) {
  const room = Math.max(((until ?? time) - since) / 2, 30);
  if (until == null) return during({ span: Math.ceil(time - since + 2 * room) });
  return during({ since: Math.floor(since - room), until: Math.ceil(until + room) });
}

const row = (time, mark, ...what) => html("li", {}, html("time", {}, clock(time)), mark, html("p", {}, what));

function incidentRow(incident, time, unit, link) {
  const { sensor, kind, since, until, size } = incident;
  const { tone, icon, word, size: sized } = KINDS[kind];
  const length = duration((until ?? time) - since);
  return row(since, badge(tone, icon, word), link(sensor, around(incident, time)), " ",
    `${until == null ? "has been" : "was"} ${sized && size != null ? sized(size, unit) : word} for ${length}`,
    until == null && html("b", {}, " so far"), ".");
}

const actionRow = ({ time, kind, sensor, detail }, link) =>
  row(time, badge("calm", "person", kind), sensor != null && [link(sensor), " "], html("span", { class: "said" }, detail));

function lanes(incidents, actions, [start, end], time, link) {
  const x = (at) => 100 * (Math.min(Math.max(at, start), end) - start) / (end - start);
  const seen = incidents.filter(({ since, until }) => since < end && (until ?? time) > start);
  const done = actions.filter((action) => action.time >= start && action.time <= end);
  if (!seen.length && !done.length) return null;
  const severity = (own) => Math.min(...own.map(({ kind, until }) => Object.keys(KINDS).indexOf(kind) + 10 * (until != null)));
  const bySensor = [...Map.groupBy(seen, ({ sensor }) => sensor)].sort(([, a], [, b]) => severity(a) - severity(b));

  const bars = (own) => {
    const kinds = [...new Set(own.map(({ kind }) => kind))]; // they can overlap, so each has a strip
    return own.map((each) => {
      const { sensor, kind, since, until } = each;
      return svg("a", { href: page({ sensor, ...around(each, time) }), tabindex: -1 },
        svg("title", {}, `${KINDS[kind].word} from ${clock(since)}${until == null ? "" : ` to ${clock(until)}`}`),
        svg("rect", {
          class: KINDS[kind].tone, x: `${x(since)}%`, width: `${Math.max(x(until ?? time) - x(since), 0.4)}%`,
          y: 3 + 14 * kinds.indexOf(kind) / kinds.length, height: 14 / kinds.length, rx: 3,
        }));
    });
  };
  const marks = done.map((action) => svg("circle", { class: "calm", cx: `${x(action.time)}%`, cy: 10, r: 5 },
    svg("title", {}, `${action.kind} at ${clock(action.time)}`)));
  const lane = (title, shapes) => [html("div", {}, title), svg("svg", { class: "lane", height: 20, "aria-hidden": "true" }, shapes)];

  const step = STEPS.find((size) => (end - start) / size < innerWidth / 110) ?? STEPS.at(-1);
  const local = new Date(start * 1000).getTimezoneOffset() * 60;
  const first = Math.ceil((start - local) / step) * step + local;
  const ticks = Array.from({ length: 20 }, (_, k) => first + k * step).filter((at) => x(at) > 4 && x(at) < 94);
  return html("div", { class: "lanes" },
    bySensor.slice(0, MOST_LANES).map(([sensor, own]) => lane(link(sensor), bars(own))),
    done.length > 0 && lane("Operators", marks),
    html("div", { class: "advice" }, bySensor.length > MOST_LANES && `and ${whole(bySensor.length - MOST_LANES)} more`),
    svg("svg", { height: 18, "aria-hidden": "true" }, ticks.map((at) => svg("text", { x: `${x(at)}%`, y: 13 }, tickLabel(at, step)))));
}
