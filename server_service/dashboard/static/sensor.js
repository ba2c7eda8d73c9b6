// One sensor's page: its readings against what the others imply, and what an operator can do.

import { CONDITIONS } from "./assess.js";
import { chart, shades, swatch } from "./chart.js";
import { html } from "./dom.js";
import { NONE, against, ago, clock, duration, rate, signed, whole, withUnit } from "./format.js";
import { command, conditionBadge, finding, heading, named, pending, periodPicker, range, section } from "./parts.js";
import { timeline } from "./timeline.js";
import { story } from "./verdict.js";

const LAG = 30; // seconds by which a track may trail the present

export function sensorPage(seen, past, name) {
  const sensor = seen.sensors.find((each) => each.name === name);
  if (!sensor) return section("sensor", "card", html("h1", {}, "No sensor is named ", named(name), "."), html("p", { class: "advice" }, "It may have been retired."));
  const windows = past.track?.windows.map(checked) ?? [];
  return [summary(sensor, seen, windows), charts(sensor, seen, past, windows), timeline(seen, past)];
}

/** A residual means something only where other sensors check this one, and agree. */
function checked(window) {
  const sound = window.status !== "inconsistent" && window.allowed != null && window.residual != null && window.mean != null;
  return sound ? { ...window, implied: window.mean - window.residual } : { ...window, implied: null, residual: null, allowed: null };
}

function summary(sensor, { now }, windows) {
  const { name, host, condition, unit, last, age, count, refused } = sensor;
  const { tone, advice } = CONDITIONS[condition];
  const recent = windows.at(-1)?.until >= now.since - LAG && !["muted", "unjudged"].includes(condition) ? windows.at(-1) : {};
  const { residual, allowed } = recent.implied == null ? sensor : recent;
  const figure = (x) => withUnit(against(x, allowed), unit);
  const when = recent.implied == null ? "no window to show" : `in the ${duration(recent.until - recent.since)} to ${clock(recent.until)}`;
  const fact = (title, value, note) => html("div", {}, html("dt", {}, title), html("dd", {}, html("b", {}, value), html("span", {}, note)));
  return section("sensor", `card ${tone}`,
    html("div", { class: "bar" },
      html("div", { class: "title" }, html("h1", {}, named(name)), conditionBadge(condition),
        host != null && html("span", { class: "advice" }, "on ", html("a", { href: finding(`host:${host}`) }, named(host)))),
      condition !== "law" && [
        condition === "muted" ? command("unmute", "Unmute…", name) : command("mute", "Mute…", name),
        command("reset", "Reset…", name),
      ]),
    html("p", { id: "story" }, "It ", story(sensor, now.time)),
    advice && html("p", { class: "advice" }, advice),
    condition !== "law" && html("dl", { class: "facts" },
      fact("Latest reading", figure(last), age == null ? "none yet" : ago(age)),
      fact("The others imply", figure(recent.implied), when),
      fact("Off by", signed(figure(residual)), recent.implied == null ? "on average" : `its mean was ${figure(recent.mean)}`),
      fact("Allowed", allowed == null ? NONE : `±${figure(allowed)}`, "for noise and tolerance"),
      fact("Readings", whole(count), [sensor.rate && rate(sensor.rate), refused && `${whole(refused)} refused`].filter(Boolean).join(" · "))));
}

function charts({ name, unit, allowed: usual, condition }, { now }, past, windows) {
  if (condition === "law") return section("readings", "");
  const each = (value) => windows.map((window) => (window.implied == null ? null : value(window)));
  const [means, implied, residuals] = [windows.map(({ mean }) => mean), each((x) => x.implied), each((x) => x.residual)];
  const shared = {
    range: range(now.time, windows[0]?.since), times: windows.map(({ since, until }) => (since + until) / 2),
    shades: shades(windows, ({ suspect, status }) => (suspect ? "bad" : status === "inconsistent" && "idle")),
    show: (x) => withUnit(against(x, windows.at(-1)?.allowed ?? usual), unit),
  };
  const own = { name, colour: "ink" };
  const others = { name: "the others imply", colour: "accent", dash: "dashed" };
  const card = (title, spec) => html("article", { class: "card" },
    html("h3", {}, title, unit && html("small", {}, ` ${unit}`)), pending(past.track, past) || chart({ ...shared, label: title, ...spec }));
  const shaded = (tone, meaning) => shared.shades.some((run) => run.tone === tone) && html("span", {}, swatch({ colour: `wash ${tone}` }), meaning);
  return section("readings", "",
    heading("Against the others", past.track?.window && `the mean of each ${duration(past.track.window)}`, periodPicker()),
    html("div", { class: "cards" },
      card("Readings", {
        lines: [{ ...own, values: means }, { ...others, values: implied }], fit: [means, implied],
        band: { low: each((x) => x.implied - x.allowed), high: each((x) => x.implied + x.allowed) },
      }),
      card("Off by", {
        lines: [{ ...own, values: residuals }], fit: [residuals, [0]],
        band: { low: each((x) => -x.allowed), high: each((x) => x.allowed) },
      })),
    html("p", { class: "key" },
      html("span", {}, swatch(own), "this sensor"), html("span", {}, swatch(others), others.name),
      html("span", {}, swatch({ colour: "band" }), "allowed"), shaded("bad", "convicted"), shaded("idle", "sensors disagreed")));
}
