// Whether to trust the estimate, and who is lying.

import { html, icon } from "./dom.js";
import { counted, listing } from "./format.js";

/** The long-run estimate, with whoever the latest window convicts or doubts as well. */
export function overall(estimate, now) {
  const both = (field) => (estimate.status === "inconsistent" ? estimate[field]
    : [...new Set([...now[field], ...estimate[field]])]);
  const suspects = both("suspects");
  const doubtful = estimate.doubtful.filter((name) => !suspects.includes(name));
  return { ...estimate, suspects, doubtful, suspect_hosts: both("suspect_hosts") };
}

export function headline({ status, suspects, suspect_hosts: hosts }) {
  const guilty = hosts.length ? hosts.map((host) => `Host ${host}`) : suspects;
  const names = listing(guilty);
  const [is, it] = guilty.length > 1 ? ["are", "them"] : ["is", "it"];
  const liars = suspects.length ? `${names} ${is} lying. ` : "";
  return {
    waiting: "Waiting for enough readings.",
    ok: liars ? `${liars}The estimate holds without ${it}.` : "The estimate holds. No sensor is suspect.",
    degraded: `${liars}The estimate is not fully protected.`,
    inconsistent: "Do not trust the estimate.",
  }[status];
}

export function verdict(problem, estimate, reports) {
  const { status, reason } = estimate;
  const speakers = new Set(problem.sensors.flatMap((name, row) =>
    (Object.hasOwn(problem.equals, name) ? [] : [problem.hosts[row] ?? row])));
  const sensors = counted(speakers.size, problem.hosts.some(Boolean) ? "host" : "sensor");
  const besides = problem.max_faults > problem.max_liars ? ", besides those set aside" : "";
  const lie = problem.max_liars === 1 ? "lies" : "lie";
  const guarantee = problem.max_liars
    ? `Every unknown is protected, as long as no more than ${problem.max_liars} of the ${sensors} ${lie}${besides}.`
    : `With max_liars = 0, all ${sensors} are taken at their word.`;
  return [
    html("div", { class: `seal ${status}` }, icon(status), html("span", { id: "status" }, status)),
    html("div", {}, html("h1", {}, headline(estimate)), html("p", {}, reason ?? guarantee, cautions(estimate), silence(reports))),
  ];
}

function cautions({ status, doubtful, moving }) {
  const doubts = doubtful.length > 0 && status !== "inconsistent";
  return html("strong", {},
    doubts && ` ${listing(doubtful)} may be wrong, but the data do not prove it.`,
    moving && " The quantity moves, so the long-run mean is not its value now.");
}

/** Old readings still count, so the status alone would not show that the sensors have stopped. */
function silence(reports) {
  const names = reports.filter(({ state }) => state === "silent").map(({ name }) => name);
  if (!names.length) return null;
  const who = names.length > 3 ? counted(names.length, "sensor") : listing(names);
  return html("strong", {}, ` ${who} ${names.length > 1 ? "have" : "has"} fallen silent.`);
}
