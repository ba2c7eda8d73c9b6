// The latest window, and the incidents of the last hour.

import { badge, html } from "./dom.js";
import { clock, duration, rounded, significant } from "./format.js";

const MOST_INCIDENTS = 6;
const WORDS = {
  offset: (size) => `off by ${significant(size, 3)}`,
  noisy: (size) => `noisy, with a spread of ${significant(size, 2)}`,
  stuck: () => "stuck",
  silent: () => "silent",
};

/** `names` are the unknowns to show. */
export function nowCard(now, names, incidents) {
  const { status, reason, since, until } = now;
  const known = now.unknowns.filter(({ name, value }) => value != null && names.includes(name));
  const period = since != null && `the ${duration(until - since)} up to ${clock(until)}`;
  return [
    html("div", { class: "bar" }, html("h2", {}, "Now ", html("small", {}, period)), badge(status)),
    reason && html("p", { class: "muted" }, reason),
    html("dl", {}, known.map((quantity) => {
      const { value, interval } = rounded(quantity);
      return html("div", {},
        html("dt", {}, quantity.name),
        html("dd", {}, html("b", {}, value), " ", html("span", {}, interval ?? "with no interval")));
    })),
    incidents.length > 0 && incidentList(incidents),
  ];
}

/** The open ones first, then the latest. */
function incidentList(incidents) {
  const ranked = incidents.toSorted((a, b) => (a.until != null) - (b.until != null) || b.since - a.since);
  const hidden = ranked.length - MOST_INCIDENTS;
  return html("ul", { "aria-label": "Incidents of the last hour" },
    ranked.slice(0, MOST_INCIDENTS).map(({ sensor, kind, since, until, size }) =>
      html("li", { class: until == null ? "ongoing" : "muted" },
        html("b", {}, sensor),
        until == null ? ` has been ${WORDS[kind](size)} since ${clock(since)}.`
          : ` was ${WORDS[kind](size)} from ${clock(since)} to ${clock(until)}.`)),
    hidden > 0 && html("li", { class: "muted" }, `And ${hidden} more in the last hour.`));
}
