// The search view. Its query is a file, pasted values or an indexed column.

import { call, newestOnly } from "./api.js";
import { bar, byId, count, debounced, element, number, onFiles, percent, showWarnings, table } from "./dom.js";

const LINKS = { "refers-to": " refers to", "referred-by": " is the key of" };
let query = null;

async function request() {
  const threshold = byId("threshold").valueAsNumber;
  if (!query) return null;
  if (query.file) {
    const options = { filename: query.file.name, threshold, trivial: byId("trivial").checked };
    if (byId("sheet").value) options.sheet = byId("sheet").value;
    return call("POST", "search/table", { query: options, body: query.file });
  }
  const asked = query.id ? { id: query.id, exclude_ids: [query.id] } : { values: query.values };
  const result = await call("POST", "search", { body: JSON.stringify({ ...asked, threshold }) });
  const groups = Map.groupBy(result.hits, (hit) => hit.table ?? hit.id);
  const tables = [...groups].map(([table, hits]) => ({
    table,
    pairs: hits.map((hit) => ({ column: query.name, hit })),
  }));
  return { ...result, tables, shown: result.hits.length, noun: "column" };
}

function show(result) {
  byId("search-summary").textContent = result ? summary(result) : "";
  showWarnings("search-warnings", result?.warnings ?? []);
  byId("matches").replaceChildren(...(result?.tables ?? []).map(card));
}

function summary({ total, hidden, tables, shown = tables.length, noun = "table" }) {
  return [
    total ? `${count(total, `matching ${noun}`)} for ${query.name}.` : `No match for ${query.name}.`,
    !total && byId("threshold").valueAsNumber ? "Try a lower threshold." : "",
    shown < total ? `The best ${shown} are shown.` : "",
    hidden ? `Only chance matches are in ${count(hidden, "other table")}.` : "",
  ].join(" ").trim();
}

function card(match) {
  const rows = match.pairs.map(({ column, hit, direction, reasons = [] }) => {
    const about = hit.exact ? "" : "about ";
    return [
      [column, element("small", { title: reasons.join(" ") }, hit.chance ? " (chance)" : LINKS[direction])],
      hit.column ?? hit.id,
      [about + percent(hit.score), bar(hit.score)],
      `${about}${number(hit.overlap)} (it has ${number(hit.size)})`,
    ];
  });
  const pairs = table(["Your column", "Its column", "Score", "Values that join"], rows);
  return element("article", { className: "card" }, element("h3", {}, match.table), editionsOf(match), pairs);
}

function editionsOf({ editions = [] }) {
  if (!editions.length) return [];
  return element("details", {}, element("summary", {}, count(editions.length, "other edition")), editions.join(", "));
}

function failed(error) {
  if (error.message.includes("--sheet")) byId("sheet-label").hidden = false;
  show(null);
}

export const refresh = newestOnly(request, show, failed);
const refreshSoon = debounced(refresh);

function use(chosen) {
  query = chosen;
  if (!chosen?.file) byId("search-file").value = "";
  if (chosen && !chosen.values) byId("values").value = "";
  byId("sheet").value = "";
  byId("sheet-label").hidden = true;
  refreshSoon();
}

export function searchWithColumn(id, name) {
  use({ id, name });
  location.hash = "search";
}

onFiles(byId("search-file"), ([file]) => use({ file, name: file.name }));
byId("values").addEventListener("input", ({ target }) => {
  const values = target.value.split(/[\n\t]/).filter((value) => value.trim());
  use(values.length ? { values, name: "the pasted values" } : null);
});
byId("threshold").addEventListener("input", ({ target }) => {
  const shown = target.valueAsNumber ? percent(target.valueAsNumber) : "any overlap";
  byId("threshold-shown").value = target.ariaValueText = shown;
  refreshSoon();
});
for (const id of ["trivial", "sheet"]) byId(id).addEventListener("input", refreshSoon);
byId("search-form").addEventListener("submit", (event) => event.preventDefault());
