// Many sensors at a glance: a square for each, grouped by host, worst first.

import { CONDITIONS, RANK, label } from "./assess.js";
import { html } from "./dom.js";
import { counted, whole } from "./format.js";
import { finding, heading, named, section } from "./parts.js";
import { here, numberAt, page } from "./route.js";

const FEW = 25; // sensors, which the table shows at a glance
const PAGE = 12; // hosts
const MOST_SQUARES = 1000; // for one host
const WIDE = 60; // sensors, beyond which a host takes the whole width

/** Such as "2 lying · 8 ok", of sensors that are sorted worst first. */
export const tally = (sensors) => [...Map.groupBy(sensors, ({ condition }) => condition)]
  .map(([condition, some]) => `${whole(some.length)} ${label(condition)}`).join(" · ");

export function hostGrid({ groups }) {
  const sensors = [...groups.values()].flat().filter(({ condition }) => condition !== "law");
  if (sensors.length <= FEW) return section("hosts", "card");
  const troubled = (own) => own.filter(({ condition }) => CONDITIONS[condition].advice).length;
  const hosts = [...Map.groupBy(sensors, ({ host }) => host)].sort(([, a], [, b]) =>
    RANK[a[0].condition] - RANK[b[0].condition] || troubled(b) - troubled(a));
  const limit = numberAt("hosts.rows") ?? PAGE;
  const rest = hosts.slice(limit).flatMap(([, own]) => own).sort((a, b) => RANK[a.condition] - RANK[b.condition]);
  const hosted = hosts.filter(([host]) => host != null).length;
  return section("hosts", "card",
    heading(counted(sensors.length, "sensor") + (hosted === hosts.length ? ` on ${counted(hosted, "host")}` : ""), tally(sensors)),
    html("ul", {}, hosts.slice(0, limit).map(([host, own]) => tile(host, own, hosted))),
    rest.length > 0 && html("a", { class: "more", href: here({ "hosts.rows": hosts.length }) },
      `${counted(hosts.length - limit, "more host")}: ${tally(rest)}`));
}

function tile(host, sensors, titled) {
  const { tone, advice } = CONDITIONS[sensors[0].condition];
  return html("li", { class: [advice && titled && `marked ${tone}`, sensors.length > WIDE && "whole"].filter(Boolean).join(" ") },
    titled > 0 && html("p", {},
      host == null ? html("b", {}, "No host") : html("a", { href: finding(`host:${host}`) }, named(host)),
      html("span", {}, tally(sensors))),
    html("div", { class: "squares", "aria-hidden": "true" }, sensors.slice(0, MOST_SQUARES).map(({ name, condition }) =>
      html("a", { class: `${CONDITIONS[condition].tone} ${condition}`, href: page({ sensor: name }), title: `${name}: ${label(condition)}`, tabindex: -1 }))),
    sensors.length > MOST_SQUARES && html("p", { class: "advice" }, `The worst ${whole(MOST_SQUARES)} are shown.`));
}
