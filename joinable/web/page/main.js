// Switching between the views, each of which shows what the address says when it is refreshed.

import { href, place } from "./address.js";
import { call, leave, showError } from "./api.js";
import { afterDeciding } from "./deciding.js";
import * as decisions from "./decisions.js";
import { byId } from "./dom.js";
import * as map from "./explore.js";
import * as health from "./health.js";
import * as paths from "./paths.js";
import * as review from "./review.js";
import { keepingScroll } from "./scrolling.js";
import * as search from "./search.js";
import * as similar from "./similar.js";
import * as status from "./status.js";
import * as tables from "./tables.js";

const views = { map, review, paths, health, decisions, search, similar, tables, status };
const ON_MAP = ["map", "review", "paths"];
let last = null;
let turns = 0;

const currentView = () => (Object.hasOwn(views, place().view) ? place().view : "map");

function markViews() {
  for (const name of Object.keys(views)) {
    const anchor = document.querySelector(`nav a[href^="#${name}"]`);
    anchor.ariaCurrent = name === currentView() ? "page" : null;
    if (ON_MAP.includes(name)) anchor.setAttribute("href", href({ view: name, source: place().source }));
  }
}

async function show({ takesFocus }) {
  const [turn, current] = [++turns, currentView()];
  const section = ON_MAP.includes(current) ? "map" : current;
  markViews();
  for (const one of document.querySelectorAll("main > section, #empty")) one.hidden = one.id !== section;
  if (section !== last) map.forgetMap();
  last = section;
  leave();
  const focused = document.activeElement;
  if (takesFocus && section !== "map") byId(`${section}-title`).focus();
  await (section === "map" ? views[current].refresh() : keepingScroll(views[current].refresh));
  markViews(); // The server may have chosen the source.
  // A control that is still there keeps the focus. Otherwise it goes to what is new.
  if (section === "map" && turn === turns && (takesFocus || current === "review")) {
    const kept = focused.closest("#tools, #panel") && !focused.closest("#finder") && byId(focused.id);
    const target = kept && !kept.hidden ? kept : byId(byId("empty").hidden ? "map-title" : "empty-title");
    target?.focus({ preventScroll: innerWidth > 800 });
  }
}

async function start() {
  try {
    const { may_write: mayWrite, may_see_rows: maySeeRows } = await call("GET", "access");
    document.body.classList.toggle("may-see-rows", maySeeRows);
    document.body.classList.toggle("may-write", mayWrite);
    await show({ takesFocus: false });
  } catch (error) {
    showError(error);
    if (!byId("key-form").hidden) byId("key").focus();
  }
}

afterDeciding(async () => {
  const view = currentView();
  map.forgetMap();
  await views[view].refresh();
  byId(`${ON_MAP.includes(view) ? "map" : view}-title`)?.focus({ preventScroll: true });
});
addEventListener("hashchange", () => show({ takesFocus: true }));
// A file that misses its target must not replace the page.
for (const kind of ["dragover", "drop"]) addEventListener(kind, (event) => event.preventDefault());
byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value.trim());
  byId("key").value = "";
  byId("key-form").hidden = true;
  start();
});
start();
