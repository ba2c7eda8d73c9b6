// Mute, reset and reload. Each is confirmed in a dialog, which only a click opens: never an address.
//
// The admin token is held in memory alone and is sent as a header, so that a browser never adds it
// to a request that another site makes.

import { sensorPath, send } from "./api.js";
import { $, html, patch } from "./dom.js";
import { listing } from "./format.js";
import { named } from "./parts.js";

const NOTICE_MS = 8000;
const LENGTHS = [["15m", "15 minutes"], ["1h", "1 hour"], ["4h", "4 hours"], ["1d", "1 day"], ["7d", "1 week"]];
const CHANGES = { added: "Added", retired: "Retired", changed: "Changed the row of", adjusted: "Changed the settings of", settings: "Changed" };

const field = (title, control, hint) => html("label", {}, title, control, hint && html("small", {}, hint));

const COMMANDS = {
  mute: {
    verb: "Mute",
    about: "Its readings are left out, and it raises no incidents. The guarantee is worked out without it, so it may become weaker.",
    fields: () => [
      field("Reason", html("input", { name: "reason", required: true, pattern: ".*\\S.*", maxlength: 200, autocomplete: "off" })),
      field("For", html("select", { name: "for" }, LENGTHS.map(([value, text]) => html("option", { value, selected: value === "1h" }, text)))),
    ],
    run: (token, sensor, form) => send("POST", `${sensorPath(sensor)}/mute`, token, { reason: form.get("reason"), for: form.get("for") }),
    done: (sensor) => `${sensor} is muted.`,
  },
  unmute: {
    verb: "Unmute",
    about: "Its readings count again, and it is judged with the others.",
    run: (token, sensor) => send("DELETE", `${sensorPath(sensor)}/mute`, token),
    done: (sensor) => `${sensor} counts again.`,
  },
  reset: {
    verb: "Reset",
    about: "All its readings so far are deleted, as is right after a repair. This cannot be undone. Its incidents are kept.",
    danger: true,
    run: (token, sensor) => send("POST", `${sensorPath(sensor)}/reset`, token),
    done: (sensor) => `${sensor} starts afresh.`,
  },
  reload: {
    verb: "Reload",
    about: "The server reads its problem file and its certificates again. If a file is bad, nothing changes.",
    run: (token) => send("POST", "v1/reload", token),
    done: (_, changes) => ["Reloaded.", ...Object.entries(CHANGES).filter(([key]) => changes[key].length)
      .map(([key, verb]) => `${verb} ${listing(changes[key])}.`)].join(" "),
  },
};

let adminToken;
let noticeTimer;

/** Ask, do it, and then call `after`. */
export function confirmCommand(name, sensor, after) {
  const { verb, about, fields, danger, run, done } = COMMANDS[name];
  const [dialog, form] = [$("dialog"), $("dialog form")];
  const token = html("input", { type: "password", name: "token", required: true, pattern: "\\s*[!-~]+\\s*", autocomplete: "off" });
  const asking = field("Admin token", token, "From truemean tokens PROBLEM --admin. It is kept until this page is closed or reloaded.");
  const problem = html("p", { class: "error", role: "alert" });
  const cancel = html("button", { type: "button" }, "Cancel");
  const confirm = html("button", { class: danger ? "primary danger" : "primary" }, verb);
  asking.hidden = token.disabled = adminToken != null;
  form.replaceChildren(
    html("h2", { id: "dialog-title" }, `${verb} `, sensor == null ? "the problem" : named(sensor), "?"),
    html("p", { class: "advice" }, about), ...fields?.() ?? [], asking, problem, html("div", { class: "buttons" }, cancel, confirm));

  cancel.onclick = () => dialog.close();
  dialog.onclose = () => dialog.open || form.replaceChildren();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const given = adminToken ?? token.value.trim();
    confirm.disabled = true;
    try {
      const answer = await run(given, sensor, new FormData(form));
      adminToken = given;
      if (confirm.isConnected) dialog.close();
      notify(done(sensor, answer));
    } catch (error) {
      const refused = error.status === 401 || error.status === 403;
      if (refused) [adminToken, asking.hidden, token.disabled] = [undefined, false, false];
      const cause = refused ? "The server did not accept that admin token."
        : error.status ? error.message : "The server did not answer, so this may or may not have been done.";
      if (confirm.isConnected) patch(problem, cause);
      else notify(cause);
    }
    confirm.disabled = false;
    after();
  };
  dialog.showModal();
}

export function notify(text) {
  patch($("#done"), text);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => patch($("#done")), NOTICE_MS);
}
