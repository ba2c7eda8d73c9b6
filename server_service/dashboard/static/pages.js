// Which parts each page has, in the order that a phone shows them: the trouble before the charts.

import { html, icon } from "./dom.js";
import { counted } from "./format.js";
import { hostGrid } from "./hosts.js";
import { networkMap } from "./network.js";
import { command, section } from "./parts.js";
import { page, route } from "./route.js";
import { sensorPage } from "./sensor.js";
import { quantityTables, sensorTable } from "./tables.js";
import { timeline } from "./timeline.js";
import { longRunValues, nowValues } from "./values.js";
import { SEALS, headline, verdict } from "./verdict.js";

export const pageName = () => (route().has("sensor") ? "sensor" : route().get("view") === "long-run" ? "long-run" : "now");

export function navigation() {
  const tab = (name, href, text) => html("a", { href, "aria-current": pageName() === name && "page" }, text);
  return [tab("now", page({}), "Now"), tab("long-run", page({ view: "long-run" }), "Long run"), html("a", { href: "docs" }, "API")];
}

export function content(seen, past, width) {
  const parts = { now: overview, sensor, "long-run": longRun }[pageName()](seen, past, width);
  return [parts, html("footer", {}, html("span", {}, "Times are in your time zone."), command("reload", "Reload the problem…"))];
}

function overview(seen, past, width) {
  const { problem, now } = seen;
  return [
    verdict(seen), hostGrid(seen), nowValues(seen, past), timeline(seen, past),
    problem.truth ? longRunValues(seen, past, false) : section("long-run", ""),
    networkMap(problem, now, seen.groups.get("lying")?.map(({ name }) => name) ?? [], width),
    html("div", { class: "columns" }, sensorTable(seen), html("div", { class: "side" }, quantityTables(now, problem))),
  ];
}

const sensor = (seen, past) => [strip(seen), sensorPage(seen, past, route().get("sensor"))];

/** The overview's verdict, in a line. */
function strip(seen) {
  const [tone, shape] = SEALS[seen.state];
  return html("a", { id: "strip", class: tone, href: page({}) }, icon(shape), html("span", {}, headline(seen)));
}

function longRun(seen, past) {
  const { estimate, problem } = seen;
  const sound = estimate.status !== "inconsistent";
  return [
    strip(seen),
    section("about", "card",
      html("h1", {}, sound ? `The mean of ${counted(estimate.measurements, "reading")}` : "The long-run mean cannot be trusted"),
      html("p", { class: "advice" },
        sound ? estimate.reason : "More sensors have been wrong, since their last reset, than the problem allows for.",
        estimate.moving && " The quantity has moved in that time, so this is not its value now.",
        " Only robust is meant to be acted on. Least squares has no defence, and shows what a liar would have done."),
      sound && problem.certificate && html("p", { class: "advice" }, `If every sensor reports: ${problem.certificate.summary}`)),
    longRunValues(seen, past, true),
    quantityTables(estimate, problem),
  ];
}
