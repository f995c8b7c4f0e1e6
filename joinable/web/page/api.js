// Calling the server, and showing what went wrong.

import { byId, forPage } from "./dom.js";

let errorOwner = null;
let visit = 0;

export async function send(method, path, { query = {}, body, signal } = {}) {
  const key = sessionStorage.getItem("key");
  const response = await fetch(`v1/${path}?${new URLSearchParams(query)}`, {
    method,
    body,
    signal,
    // A key is ASCII, so escaping changes only one that is wrong anyway, and could not be sent.
    headers: key ? { Authorization: `Bearer ${key.replace(/[^!-~]/g, "?")}` } : {},
  }).catch(() => {
    throw new Error("The server does not answer. Check that it runs.");
  });
  if (response.ok) return response;
  if (response.status === 401) {
    byId("key-form").hidden = false;
    throw new Error(key ? "The key was refused. Check it, and enter it again." : "Enter a key to go on.");
  }
  const { error } = await response.json().catch(() => ({ error: { message: response.statusText } }));
  throw Object.assign(new Error(forPage(error.message)), { code: error.code, choices: error.choices });
}

export const call = async (...request) => (await send(...request)).json();
export const ask = (op, fields) => call("POST", op, { body: JSON.stringify(fields) });

export function showError(error, owner = null) {
  errorOwner = owner;
  byId("error").textContent = error?.message ?? "";
  byId("error").hidden = !error;
}

// Replies that are still under way belong to the place that was left.
export function leave() {
  visit += 1;
  showError(null);
}

// Only the newest request of a kind is shown, and it wipes no error but its own.
export function newestOnly(request, show, { waiting = () => {}, failed = () => {} } = {}) {
  let turns = 0;
  return async function run(...given) {
    const [turn, asked] = [++turns, visit];
    waiting(...given);
    const outcome = await request(...given).then(
      (reply) => ({ reply }),
      (error) => ({ error }),
    );
    if (turn !== turns || asked !== visit) return;
    if (outcome.error) {
      showError(outcome.error, run);
      failed(outcome.error);
    } else {
      if (errorOwner === run) showError(null);
      show(outcome.reply, ...given);
    }
  };
}
