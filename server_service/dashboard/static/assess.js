// What the server's answers add up to. Every part of the page takes its judgement from here.
//
// The rules this module keeps:
//
// - Green means that the latest window is ok, that the long run is consistent, and that no sensor
//   needs anything.
// - When more sensors disagree than the problem allows, none is blamed, none is cleared, and no
//   value is shown: the server's best guess may be just what the liars want.
// - A sensor that nothing checks has no residual and no allowance.

/** A sensor's conditions, worst first. One with `advice` needs an operator. */
export const CONDITIONS = {
  lying: {
    tone: "bad", icon: "alert", is: "is lying", are: "are lying",
    advice: "Check the device and its setup. Mute it while you work, and reset it once it is repaired.",
  },
  stuck: {
    tone: "warn", icon: "alert", is: "is stuck", are: "are stuck",
    advice: "One value keeps repeating. Check the probe, and whatever caches its readings.",
  },
  silent: {
    tone: "warn", icon: "minus", is: "has fallen silent", are: "have fallen silent",
    advice: "Check the worker’s log, its power and its network. Mute it if this is planned.",
  },
  noisy: {
    tone: "warn", icon: "alert", is: "is noisy", are: "are noisy",
    advice: "Check the wiring and the mounting.",
  },
  unheard: {
    tone: "warn", icon: "clock", label: "never heard", is: "has never reported", are: "have never reported",
    advice: "Start the worker, and check its token and the sensor’s valid range.",
  },
  doubtful: {
    tone: "warn", icon: "question", is: "may be wrong", are: "may be wrong",
    advice: "The data do not prove it yet. Compare it with a reference.",
  },
  lied: {
    tone: "warn", icon: "alert", label: "was wrong", is: "has been wrong", are: "have been wrong",
    advice: "The latest window does not convict it, but the long-run mean leaves it out. Reset it if it is repaired.",
  },
  unjudged: { tone: "idle", icon: "question", label: "cannot tell" },
  starting: { tone: "idle", icon: "clock" },
  muted: { tone: "calm", icon: "mute" },
  unchecked: { tone: "idle", icon: "question" },
  ok: { tone: "good", icon: "check" },
  law: { tone: "idle", icon: "check" },
};
export const RANK = Object.fromEntries(Object.keys(CONDITIONS).map((key, rank) => [key, rank]));
export const label = (condition) => CONDITIONS[condition].label ?? condition;

/** The estimate, less what cannot be trusted. */
export function trusted(estimate) {
  if (estimate.status !== "inconsistent") return estimate;
  const blank = (quantities) => quantities?.map(({ name, unit }) => ({ name, unit }));
  return { ...estimate, unknowns: blank(estimate.unknowns), expanded: blank(estimate.expanded), suspects: [], doubtful: [], suspect_hosts: [] };
}

/** The present, with each sensor's `condition`, the `tone` of the whole, and the estimate that `judges`. */
export function assess(present) {
  const estimate = trusted(present.estimate);
  const now = afterMutes(trusted(present.now), estimate, present.mutes);
  // Until a window has a verdict, the long run is all there is to judge the sensors by.
  const judges = now.status === "waiting" ? estimate : now;
  const facts = {
    judges, estimate,
    laws: present.problem.equals,
    suspects: new Set(judges.suspects),
    doubtful: new Set([...judges.doubtful, ...estimate.doubtful]),
    mutes: new Map(present.mutes.map((mute) => [mute.sensor, mute])),
    ongoing: Map.groupBy(present.ongoing, ({ sensor }) => sensor),
  };
  const sensors = present.sensors.map((sensor) => judged(sensor, facts));
  const groups = Map.groupBy(sensors.toSorted((a, b) => RANK[a.condition] - RANK[b.condition]), ({ condition }) => condition);
  const reporting = sensors.filter(({ condition }) => !["law", "muted", "silent", "unheard"].includes(condition));
  const state = overall(now, estimate, judges, groups, reporting);
  return { ...present, now, estimate, judges, sensors, groups, reporting, state };
}

/** A mute counts from the next window, which may be long in coming. The long run shows its cost at once. */
function afterMutes(now, estimate, mutes) {
  if (now.status !== "ok" || estimate.status !== "degraded" || !mutes.some(({ since }) => since > now.until)) return now;
  return { ...now, status: "degraded", reason: `${estimate.reason} The value for now is from before the mute.` };
}

function judged(sensor, facts) {
  const condition = conditionOf(sensor, facts);
  const incident = facts.ongoing.get(sensor.name)?.find(({ kind }) => kind === (condition === "lying" ? "offset" : condition));
  const guessed = facts.estimate.status === "inconsistent" && condition !== "lying";
  const checked = sensor.allowed != null && !guessed && !["unjudged", "unchecked", "muted", "law"].includes(condition);
  return {
    ...sensor, condition, incident, mute: facts.mutes.get(sensor.name),
    residual: checked ? sensor.residual : null, allowed: checked ? sensor.allowed : null,
  };
}

function conditionOf({ name, state, flag, count }, { judges, laws, suspects, doubtful, mutes, ongoing }) {
  const has = (wanted) => ongoing.get(name)?.some(({ kind }) => kind === wanted);
  if (Object.hasOwn(laws, name)) return "law";
  if (flag === "muted" || mutes.has(name)) return "muted";
  if (!count) return "unheard";
  if (state === "silent" || (state === "suspect" && has("silent"))) return "silent";
  if (judges.status === "inconsistent") return flag === "stuck" ? flag : "unjudged";
  if (suspects.has(name) || has("offset")) return "lying";
  if (flag === "stuck" || flag === "noisy") return flag;
  if (state === "suspect") return "lied";
  if (doubtful.has(name)) return "doubtful";
  if (state === "waiting" || judges.status === "waiting") return "starting";
  return flag === "unchecked" ? flag : "ok";
}

/** One of dead, inconsistent, waiting, degraded, unsure, attention and ok. */
function overall(now, estimate, judges, groups, reporting) {
  if (!reporting.length && groups.has("silent")) return "dead";
  if (judges.status === "inconsistent") return "inconsistent";
  if (now.status !== "ok") return now.status;
  if (estimate.status === "inconsistent") return "unsure";
  return now.warning || [...groups.keys()].some((condition) => CONDITIONS[condition].advice) ? "attention" : "ok";
}
