// Calling the server, and showing what went wrong.

import { byId } from "./dom.js";

export async function call(method, path, { query = {}, body } = {}) {
  const key = sessionStorage.getItem("key");
  const response = await fetch(`v1/${path}?${new URLSearchParams(query)}`, {
    method,
    body,
    headers: key ? { Authorization: `Bearer ${key}` } : {},
  }).catch(() => {
    throw new Error("The server does not answer. Check that it runs.");
  });
  const reply = await response.json().catch(() => ({ error: { message: response.statusText } }));
  if (response.status === 401 || response.status === 403) byId("key-form").hidden = false;
  if (!response.ok) throw new Error(reply.error.message);
  return reply;
}

export function showError(error) {
  byId("error").textContent = error?.message ?? "";
  byId("error").hidden = !error;
}

// Only the newest request of a kind is shown, however the replies overtake each other.
export function newestOnly(request, show, failed = () => {}) {
  let turns = 0;
  return async (...given) => {
    const turn = ++turns;
    const outcome = await request(...given).then((reply) => ({ reply }), (error) => ({ error }));
    if (turn !== turns) return;
    showError(outcome.error);
    if (outcome.error) failed(outcome.error);
    else show(outcome.reply, ...given);
  };
}
