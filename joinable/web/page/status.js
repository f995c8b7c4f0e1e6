// The status view. Rates and latencies are over the last minute that it has been open.

import { call, newestOnly } from "./api.js";
import { bar, byId, count, element, number, percent, showWarnings, table } from "./dom.js";

const PERIOD_MS = 2000;
const WINDOW_MS = 60000;
const STALE_MS = 5000;
const GIVE_UP_MS = 30000;
let readings = [];
let mostMoving = 0;
let isWaiting = false;
let hasFailed = false;
let watchedSince = 0;

// One request at a time, so that a slow reply is not dropped for a newer request.
async function request() {
  isWaiting = true;
  try {
    return await call("GET", "status", { signal: AbortSignal.timeout(GIVE_UP_MS) });
  } finally {
    isWaiting = false;
  }
}

function settle(status) {
  hasFailed = !status;
  if (status) show(status);
  showAge();
}

const load = newestOnly(request, settle, { failed: () => settle(null) });

export function refresh() {
  watchedSince = performance.now();
  showAge();
  return load();
}

// Figures that are not live say so, and say when they were.
function showAge() {
  const last = readings.at(-1);
  const isOld = (time) => performance.now() - time > STALE_MS;
  const isStale = hasFailed || !last || isOld(last.time);
  let why = isOld(watchedSince) ? "The server is slow to answer." : "Asking the server …";
  if (hasFailed) why = "The server gave no status.";
  const age = last ? ` These figures are from ${last.clock}, and are not live.` : "";
  const said = isStale ? why + age : "";
  byId("status").classList.toggle("stale", isStale && (hasFailed || Boolean(last) || isOld(watchedSince)));
  // Setting the same text again would have a screen reader repeat it.
  if (byId("status-summary").textContent !== said) byId("status-summary").textContent = said;
}

function show(status) {
  const now = { ...status, time: performance.now(), clock: new Date().toLocaleTimeString() };
  readings = [...readings.filter(({ time }) => now.time - time < WINDOW_MS), now];
  const [{ stats }, first] = [now, readings[0]];
  const seconds = (now.time - first.time) / 1000;
  const rate = seconds ? Math.max(0, stats.writes - first.stats.writes) / seconds : 0;
  const scale = Math.max(2 * now.drift_trigger, stats.drift);
  mostMoving = stats.moving && Math.max(mostMoving, stats.moving);
  showWarnings("status-warnings", stats.warnings);
  byId("figures").replaceChildren(
    figure("Columns", number(stats.domains), `${stats.profile} profile, ${count(stats.shards, "shard")}`),
    figure(
      "Drift",
      stats.drift.toFixed(2),
      `repartitions above ${now.drift_trigger}`,
      bar(stats.drift / scale, now.drift_trigger / scale),
    ),
    stats.moving
      ? figure(
          "Repartition",
          percent(1 - stats.moving / mostMoving),
          `${number(stats.moving)} still to move`,
          bar(1 - stats.moving / mostMoving),
        )
      : figure("Repartition", "idle", `${number(stats.repartitions)} so far`),
    figure("Ingest", rate.toFixed(rate < 10 ? 1 : 0), "changed columns a second"),
    now.lag_records === null
      ? figure("Lag", "–", "no Kafka in reach")
      : figure("Lag", number(now.lag_records), "records behind the log"),
    figure("Search latency", latency(first, now, 0.5), `p99 ${latency(first, now, 0.99)}`),
    figure("Sampled recall", now.sampled_recall?.toFixed(3) ?? "–", "against exact search"),
  );
  byId("depths").hidden = false;
  byId("partitions").replaceChildren(partitions(stats));
}

function figure(name, value, note, gauge) {
  const detail = element("dd", {}, element("strong", {}, value), gauge, element("small", {}, note));
  return element("div", { className: "card" }, element("dt", {}, name), detail);
}

// With no search in the window, it is over all that the server has answered.
function latency(first, now, share) {
  const before = now.queries > first.queries ? first : { queries: 0, query_seconds: [] };
  const needed = share * (now.queries - before.queries);
  if (!needed) return "–";
  const within = now.query_seconds.find(([, n], at) => n - (before.query_seconds[at]?.[1] ?? 0) >= needed);
  return within ? `≤ ${1000 * within[0]} ms` : `> ${now.query_seconds.at(-1)[0]} s`;
}

function partitions({ partitions, domains }) {
  const deepest = Math.max(1, ...partitions.map((part) => part.domains));
  const rows = partitions.map((part) => [
    part.lower === part.upper ? number(part.lower) : `${number(part.lower)}–${number(part.upper)}`,
    number(part.domains),
    bar(part.domains / deepest, domains / partitions.length / deepest),
  ]);
  return table(["Sizes", "Columns", "Depth"], rows);
}

setInterval(() => {
  if (byId("status").hidden || document.hidden) return;
  showAge();
  if (!isWaiting) load();
}, PERIOD_MS);
document.addEventListener("visibilitychange", () => !byId("status").hidden && !document.hidden && refresh());
