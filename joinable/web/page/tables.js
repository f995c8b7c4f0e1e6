// The tables view: browsing and finding tables.

import { amend, href, place } from "./address.js";
import { ask, call, newestOnly } from "./api.js";
import { byId, debounced, element, named, number, present } from "./dom.js";
import { onFiles } from "./files.js";
import { add, remove } from "./uploads.js";

const LOG_DELAY_MS = 1000; // A write that goes through Kafka shows a moment later.
const PAGE_TABLES = 50;
const MOST_PER_REQUEST = 500;
const MOST_BY_WORDS = 20;

const limit = () => Math.max(1, Number.parseInt(place().limit) || PAGE_TABLES);

async function byName(contains, most) {
  const tables = [];
  let after = "";
  while (after !== null && tables.length < most) {
    const query = { contains, after, limit: Math.min(most - tables.length, MOST_PER_REQUEST) };
    const page = await call("GET", "tables", { query });
    tables.push(...page.tables);
    after = page.next;
  }
  return { tables, hasMore: after !== null };
}

// Gives nothing in place of an error with this code.
const ignoring = (code) => (error) => {
  if (error.code !== code) throw error;
};

// Text may have no words at all, and a table that was found may be gone a moment later.
async function byWords(words, listed) {
  const found = await ask("find", { words, limit: MOST_BY_WORDS, links: false }).catch(ignoring("invalid_input"));
  const further = (found?.tables ?? []).filter((one) => one.matched && !listed.has(one.table));
  const described = further.map(({ table, columns: matching }) =>
    call("GET", `tables/${encodeURIComponent(table)}`).then(
      (stored) => ({ ...stored, matching }),
      ignoring("unknown_domain"),
    ),
  );
  return present(await Promise.all(described));
}

async function request() {
  const text = byId("filter").value.trim();
  const { tables, hasMore } = await byName(text, limit());
  const found = text && !hasMore ? await byWords(text, new Set(tables.map(({ table }) => table))) : [];
  return { text, tables, hasMore, found };
}

const quiet = (text) => element("p", { className: "quiet" }, text);

function show({ text, tables, hasMore, found }, grownFrom) {
  const none = text ? "No table has that in its name, its columns' names or its comments." : "Nothing is indexed yet.";
  byId("table-list").replaceChildren(
    ...present([
      tables.map(card),
      found.length > 0 && quiet("The best matches by the words of names, columns and comments:"),
      found.map(card),
      !tables.length && !found.length && quiet(none),
    ]),
  );
  byId("more").hidden = !hasMore;
  if (grownFrom) byId("table-list").children[grownFrom]?.querySelector("a")?.focus();
}

const load = newestOnly(request, show, {
  failed: () => {
    byId("table-list").replaceChildren();
    byId("more").hidden = true;
  },
});

export function refresh() {
  byId("filter").value = place().filter ?? "";
  byId("table-list").replaceChildren(quiet("Listing the tables …"));
  byId("more").hidden = true;
  return load();
}

function card({ table, columns, tags, matching = [] }) {
  const anchor = (to, properties, ...children) =>
    element("a", { className: "button", href: href(to), ...properties }, children);
  const chips = columns.map(({ id, column, size }) =>
    anchor(
      { view: "search", column: id, name: column },
      { title: "Search with this column" },
      matching.includes(column) ? element("mark", {}, named(column)) : named(column ?? id),
      element("small", {}, ` ${number(size)}`),
    ),
  );
  const actions = [
    anchor({ view: "map", table }, { ariaLabel: `Joins of ${table}` }, "Joins"),
    anchor({ view: "similar", table }, { ariaLabel: `Similar to ${table}` }, "Similar"),
    element(
      "button",
      { className: "writing", onclick: () => remove(table, loadAfter), ariaLabel: `Remove ${table}` },
      "Remove",
    ),
  ];
  return element(
    "article",
    { className: "card" },
    element("div", { className: "heading" }, element("h3", {}, named(table)), actions),
    tags.length > 0 && quiet(`Tags: ${tags.join(", ")}`),
    element("div", { className: "chips" }, chips),
  );
}

function loadAfter(reply) {
  const reload = () => byId("tables").hidden || load();
  reload();
  if (reply.applied === null) setTimeout(reload, LOG_DELAY_MS);
}

const loadSoon = debounced(() => load());
onFiles(byId("add-files"), (files) => files.forEach((file) => add(file, loadAfter)));
byId("filter").addEventListener("input", ({ target }) => {
  amend({ filter: target.value || null, limit: null });
  loadSoon();
});
byId("more").addEventListener("click", () => {
  const shown = byId("table-list").children.length;
  amend({ limit: shown + PAGE_TABLES });
  load(shown);
});
