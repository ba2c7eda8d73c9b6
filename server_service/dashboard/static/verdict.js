// The top of the page: whether to trust the value, what is wrong, since when, and what to do.

import { CONDITIONS, label } from "./assess.js";
import { html, icon } from "./dom.js";
import { ago, clock, counted, signed, significant, whole, withUnit } from "./format.js";
import { conditionBadge, finding, joined, named, section, sensorLink } from "./parts.js";
import { page } from "./route.js";

const MOST_ALONE = 2; // sensors in one condition that get a line each
export const SEALS = {
  ok: ["good", "check", "ok"],
  attention: ["warn", "alert", "attention"],
  unsure: ["warn", "question", "attention"],
  degraded: ["warn", "unshielded", "degraded"],
  waiting: ["idle", "clock", "waiting"],
  dead: ["bad", "minus", "no data"],
  inconsistent: ["bad", "stop", "inconsistent"],
};

export function verdict(seen) {
  const [tone, shape, word] = SEALS[seen.state];
  const items = [...troubles(seen), ...seen.notes.map((note) => item(null, note))];
  return section("verdict", `card ${tone}`,
    html("div", { class: "summary" },
      html("div", { class: "seal" }, icon(shape), html("span", { id: "status" }, word)),
      html("div", {}, html("h1", {}, headline(seen)), html("p", { id: "guarantee" }, guarantee(seen)))),
    items.length > 0 && html("ul", { id: "attention" }, items));
}

export function headline(seen) {
  const { state, groups, now } = seen;
  if (state === "dead") return "No sensor is reporting. There is no value for now.";
  if (state === "inconsistent") return "The sensors disagree. No value can be trusted.";
  const worst = [...groups.keys()].find((condition) => CONDITIONS[condition].advice);
  const unstarted = !seen.reporting.length && worst === "unheard";
  const fault = worst && !unstarted && [subject(worst, seen), ". "];
  if (state === "waiting") return [fault, unstarted ? "Waiting for the first readings." : "There is no value for now yet."];
  if (state === "degraded") return [fault, "The estimate is not fully protected."];
  if (state === "unsure") return [fault, "The latest window is consistent, but the long run is not."];
  if (fault) return [fault, "The estimate holds", worst === "lying" && ` without ${culprits(worst, seen).length > 1 ? "them" : "it"}`, "."];
  if (now.warning) return "The server cannot store readings.";
  return groups.has("muted") ? `The estimate holds, with ${counted(groups.get("muted").length, "sensor")} muted.`
    : "All sensors agree. The estimate holds.";
}

/** The sensors in a condition, with a convicted host in place of its own. */
function culprits(condition, { groups, judges }) {
  const hosts = condition === "lying" ? judges.suspect_hosts : [];
  const apart = groups.get(condition).filter(({ host }) => !hosts.includes(host));
  return [...hosts.map((host) => `Host ${host}`), ...apart.map(({ name }) => name)];
}

function subject(condition, seen) {
  const [{ is, are }, names] = [CONDITIONS[condition], culprits(condition, seen)];
  const who = names.length > 3 ? counted(seen.groups.get(condition).length, "sensor") : joined(names, named);
  return [who, " ", names.length > 1 ? are : is];
}

function guarantee(seen) {
  const { state, now, problem, sensors } = seen;
  if (state === "dead") {
    const last = sensors.reduce((latest, { heard }) => Math.max(latest, heard ?? 0), 0);
    return `The last reading came at ${clock(last)}, ${ago(now.time - last)}. Check the workers, and the network to this server.`;
  }
  if (state === "inconsistent") {
    return `More are wrong than the ${whole(problem.max_faults)} that the problem allows for, so the data cannot show which ones are right.`;
  }
  if (state === "unsure") return `The value for now is right only if no more than ${whole(problem.max_faults)} ${problem.max_faults === 1 ? "is" : "are"} wrong at present.`;
  return now.status === "ok" ? promise(seen) : now.reason;
}

/** What "protected" is worth, given who reports and who has been caught. */
function promise({ problem, reporting, groups }) {
  const speakers = (some) => new Set(some.map(({ host, name }) => (host == null ? `sensor ${name}` : `host ${host}`))).size;
  const m = problem.max_liars;
  const all = counted(speakers(reporting), problem.hosts.some(Boolean) ? "reporting host" : "reporting sensor");
  if (!m) return `With max_liars = 0, the ${all} are taken at their word.`;
  const terms = `Every unknown is protected while at most ${m} of the ${all} ${m === 1 ? "lies" : "lie"}`;
  if (problem.max_faults > m) return `${terms}, besides up to ${whole(problem.max_faults)} faulty sensors that are set aside.`;
  const caught = speakers(groups.get("lying") ?? []);
  if (!caught) return `${terms}.`;
  return caught < m ? `${terms}. That leaves room for ${m - caught} more.`
    : `${terms}. That allowance is used up: one more liar could go unnoticed.`;
}

const item = (mark, what, advice) => html("li", {},
  mark ?? html("span", { class: "badge idle" }, icon("question"), "what to do"),
  html("div", {}, html("p", {}, what), advice && html("p", { class: "advice" }, advice)));

function troubles(seen) {
  const { groups, state, estimate, judges, now, problem } = seen;
  const lines = [...groups].flatMap(([condition, sensors]) => {
    const { advice, are = "are muted" } = CONDITIONS[condition];
    if (!advice && condition !== "muted") return [];
    const what = sensors.length > MOST_ALONE
      ? [several(sensors), ` ${are}`, began(sensors)]
      : sensors.map((sensor, index) => [index > 0 && html("br"), sensorLink(sensor.name), " ", story(sensor, now.time)]);
    return [item(conditionBadge(condition), what, state !== "dead" && advice)];
  });
  if (state === "inconsistent") {
    lines.unshift(item(null,
      "Compare some sensors with a reference, and mute the wrong ones. If all are healthy, the matrix is out of date or the tolerance is too small.",
      html("details", {}, html("summary", {}, "The simplest explanation, which liars in league can fake"), judges.reason)));
  } else if (estimate.status === "inconsistent") {
    lines.push(item(null, ["The ", html("a", { href: page({ view: "long-run" }) }, "long-run mean"), " cannot be trusted: too many sensors have been wrong since their last reset."],
      "Reset those that have been repaired. If too many are still wrong, the value for now can be wrong too."));
  }
  if (state === "degraded" && problem.certificate?.unknowns.some((each) => each.protected === false)) {
    lines.push(item(null, "These sensors are too few even when all report. Add some, or lower max_liars.",
      ["For which to add, run ", html("code", {}, "truemean check PROBLEM"), "."]));
  }
  return lines;
}

/** By their hosts if those are few, and else by name. */
function several(sensors) {
  const all = (text) => html("a", { href: finding(label(sensors[0].condition)) }, text);
  const hosts = [...new Set(sensors.map(({ host }) => host))];
  if (hosts.length > 3 || hosts.includes(null)) return joined(sensors, ({ name }) => sensorLink(name), 3, all);
  return [all(counted(sensors.length, "sensor")), " on ", joined(hosts, (host) => html("a", { href: finding(`host:${host}`) }, named(host)))];
}

function began(sensors) {
  const first = sensors.reduce((least, sensor) => Math.min(least, sinceOf(sensor) ?? Infinity), Infinity);
  return first < Infinity ? `, the first since ${clock(first)}.` : ".";
}

const sinceOf = ({ condition, incident, mute, heard }) => (condition === "silent" ? heard : incident?.since ?? mute?.since);

/** What is the matter with a sensor, to follow its name. */
export function story(sensor, time) {
  const { condition, incident, mute, residual, unit, refused } = sensor;
  const start = sinceOf(sensor);
  const since = start == null ? "" : ` since ${clock(start)} (${ago(time - start)})`;
  const off = residual ?? incident?.size;
  const by = off == null ? "off" : `${withUnit(signed(significant(off, 3)), unit)} from what the others imply`;
  return {
    lying: () => `has been ${by}${since}.`,
    lied: () => `is ${by} over the long run.`,
    stuck: () => `has been stuck${since}.`,
    noisy: () => `has been noisy${since}.`,
    silent: () => `has sent nothing${since}.`,
    unheard: () => (refused ? `has sent only readings that were refused: ${whole(refused)}.` : "has never reported."),
    doubtful: () => "fits the others worst.",
    muted: () => (mute ? [`is muted until ${clock(mute.until)}: `, html("q", {}, mute.reason)] : "is muted."),
    unjudged: () => "cannot be judged while too many sensors disagree.",
    starting: () => "is reporting, but there is too little to judge it by yet.",
    unchecked: () => "is taken at its word: no other sensor could contradict it.",
    ok: () => "agrees with the others.",
    law: () => "is a law, which holds exactly.",
  }[condition]();
}
