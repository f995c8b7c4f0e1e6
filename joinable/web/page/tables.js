// The tables view: browsing, adding and removing.

import { call, newestOnly, showError } from "./api.js";
import { byId, count, debounced, element, number, onFiles, showWarnings } from "./dom.js";
import { showRelationships } from "./relationships.js";
import { searchWithColumn } from "./search.js";
import { showSimilar } from "./similar.js";

const LOG_DELAY_MS = 1000; // A write that goes through Kafka shows a moment later.
let next = null;

const load = newestOnly(
  (after) => call("GET", "tables", { query: { prefix: byId("prefix").value, after } }),
  (page, after) => {
    const cards = page.tables.map(card);
    if (after) byId("table-list").append(...cards);
    else if (cards.length) byId("table-list").replaceChildren(...cards);
    else byId("table-list").replaceChildren(element("p", { className: "quiet" }, "No tables."));
    next = page.next;
    byId("more").hidden = next === null;
  },
);

export const refresh = () => load("");

function card({ table, columns, tags }) {
  const chips = columns.map(({ id, column, size }) => {
    const onclick = () => searchWithColumn(id, column ?? id);
    const values = element("small", {}, ` ${number(size)}`);
    return element("button", { onclick, title: "Search with this column" }, column ?? id, values);
  });
  const removal = { onclick: () => remove(table), ariaLabel: `Remove ${table}` };
  const likeness = { onclick: () => showSimilar(table), ariaLabel: `Tables like ${table}` };
  const joins = { onclick: () => showRelationships(table), ariaLabel: `Relationships of ${table}` };
  const actions = [
    element("button", joins, "Joins"),
    element("button", likeness, "Similar"),
    element("button", removal, "Remove"),
  ];
  return element(
    "article",
    { className: "card" },
    element("div", { className: "heading" }, element("h3", {}, table), ...actions),
    element("p", { className: "quiet" }, tags.length ? `Tags: ${tags.join(", ")}` : null),
    element("div", { className: "chips" }, chips),
  );
}

function report(message, warnings = []) {
  byId("tables-summary").textContent = message;
  showWarnings("tables-warnings", warnings);
}

function refreshAfter(reply) {
  refresh();
  if (reply.applied === null) setTimeout(refresh, LOG_DELAY_MS);
}

async function remove(table) {
  if (!confirm(`Remove ${table} from the index?`)) return;
  try {
    refreshAfter(await call("DELETE", `tables/${encodeURIComponent(table)}`));
    report(`Removed ${table}.`);
    byId("tables-title").focus();
  } catch (error) {
    showError(error);
  }
}

async function add(files) {
  const [tables, warnings] = [[], []];
  for (const file of files) {
    report(`Reading ${file.name} …`, warnings);
    try {
      const reply = await call("PUT", `tables/${encodeURIComponent(file.name)}`, { body: file });
      tables.push(...reply.tables);
      warnings.push(...reply.tables.flatMap((one) => one.warnings.map((w) => `${one.table}: ${w}`)));
      refreshAfter(reply);
    } catch (error) {
      warnings.push(`Skipped ${file.name}. ${error.message}`);
    }
  }
  const columns = tables.flatMap((one) => one.columns).length;
  report(`Added ${count(columns, "column")} of ${count(tables.length, "table")}.`, warnings);
  byId("add-files").value = "";
}

onFiles(byId("add-files"), add);
byId("prefix").addEventListener("input", debounced(refresh));
byId("more").addEventListener("click", () => load(next));
