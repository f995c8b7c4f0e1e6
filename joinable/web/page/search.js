// The search view. Its query is a file, pasted values or an indexed column.

import { amend, href, place } from "./address.js";
import { call, newestOnly } from "./api.js";
import { bar, byId, count, debounced, element, named, number, percent, showWarnings, table } from "./dom.js";
import { offerSheets, onFiles, withSheet } from "./files.js";
import { startJoining } from "./joining.js";
import { readingsOf } from "./pasted.js";
import { addsColumns, routeDetails, rowsFilled, showCommand } from "./routes.js";

const LINKS = { "refers-to": " refers to", "referred-by": " is the key of" };
const ADDRESS_CHARS = 4000;
const FIRST_TABLES = 100;
const MOST_HITS = 10000;
let file = null;

const limit = () => Math.max(1, Number.parseInt(place().limit) || FIRST_TABLES);

async function request() {
  const [threshold, trivial] = [byId("threshold").valueAsNumber, byId("trivial").checked];
  const [{ column: id, name = id }, readings] = [place(), readingsOf(byId("values").value)];
  let found;
  if (file) found = await searchWithFile(threshold, trivial);
  else if (id) found = await searchWithColumn({ id, exclude_ids: [id], threshold }, name, true);
  else if (readings.length) found = await searchWithPasted(readings, threshold);
  else return null;
  const above = keeping(found.tables, (pair) => scoreOf(pair) >= threshold);
  const kept = keeping(above, ({ hit }) => trivial || !hit.chance);
  const tables = kept.slice(0, limit());
  return {
    ...found,
    tables,
    threshold,
    isEmpty: !found.total && !found.hidden && !(await call("GET", "stats")).domains,
    hidden: (found.hidden ?? 0) + above.length - kept.length,
    unlisted: (found.unlisted ?? 0) + kept.length - tables.length,
  };
}

const scoreOf = ({ hit, direction, coverage }) =>
  direction === "referred-by" ? Math.max(coverage, hit.score) : hit.score;

// A table that a join would add columns from is judged by its rows, whatever its pairs score.
function keeping(tables, isKept) {
  return tables
    .map((one) => (addsColumns(one) ? one : { ...one, pairs: one.pairs.filter(isKept) }))
    .filter((one) => one.pairs.length);
}

async function searchWithFile(threshold, trivial) {
  const { name, bytes } = file;
  const found = await withSheet("sheet", (sheet) =>
    call("POST", "search/table", {
      query: { filename: name, threshold, trivial, limit: limit(), ...sheet },
      body: bytes,
    }),
  );
  return { ...found, name, unlisted: found.total - found.tables.length };
}

// Where the text can be read in two ways, the way that matches better is meant.
async function searchWithPasted(readings, threshold) {
  const results = await Promise.all(
    readings.map((values) => {
      // Codes with letters are meant as they are, and so is one value that is looked up.
      const mayBeChance = values.length > 1 && !values.some((one) => /\p{L}/u.test(one));
      return searchWithColumn({ values, threshold }, `the ${count(values.length, "pasted value")}`, mayBeChance);
    }),
  );
  const merit = ({ hits }) => Math.max(0, ...hits.map(({ score, chance }) => (chance ? score / 2 : score)));
  return results.reduce((best, one) => (merit(one) > merit(best) ? one : best));
}

// Hits are hidden and grouped by table here, so far more are asked for than are first shown.
async function searchWithColumn(asked, name, mayBeChance) {
  const body = JSON.stringify({ ...asked, limit: MOST_HITS });
  const found = await call("POST", "search", { query: { as_cells: true }, body });
  const hits = found.hits.map((hit) => ({ ...hit, chance: hit.chance && mayBeChance }));
  const tables = [...Map.groupBy(hits, (hit) => hit.table ?? hit.id)].map(([table, own]) => ({
    table,
    pairs: own.map((hit) => ({ column: name, hit })),
  }));
  return { ...found, name, hits, tables, isCut: hits.length < found.total };
}

function show(result, said = "") {
  byId("search-summary").textContent = result?.isEmpty ? "" : result ? summary(result) : said;
  byId("empty").hidden = !result?.isEmpty;
  showWarnings("search-warnings", result?.warnings ?? []);
  showCommand(result);
  byId("all-matches").hidden = !result?.unlisted;
  byId("all-matches").value = result && result.tables.length + result.unlisted;
  byId("matches").replaceChildren(...(result?.tables ?? []).map(card));
}

function summary({ name, hidden, tables, threshold, isCut, total, unlisted }) {
  return [
    tables.length ? `${count(tables.length + unlisted, "matching table")} for ${name}.` : `No match for ${name}.`,
    !tables.length && !hidden && threshold ? "Try a lower threshold." : "",
    unlisted ? `Only the best ${number(tables.length)} are shown.` : "",
    isCut ? `That is among the best ${number(MOST_HITS)} of ${count(total, "matching column")}.` : "",
    hidden ? `Only chance matches are in ${count(hidden, "other table")}.` : "",
  ]
    .filter(Boolean)
    .join(" ");
}

function card(match) {
  const first = file ? 0 : 1; // With one column of yours, no row need name it.
  const rows = match.pairs.map((pair) => {
    const { column, hit, direction, reasons = [] } = pair;
    const about = hit.exact ? "" : "about ";
    const note = element("small", { title: reasons.join(" ") }, hit.chance ? " (chance)" : LINKS[direction]);
    return [
      [named(column), note],
      [named(hit.column ?? hit.id), !file && note],
      [about + percent(scoreOf(pair)), bar(scoreOf(pair))],
      `${about}${number(hit.overlap)} (it has ${number(hit.size)})`,
    ].slice(first);
  });
  const name = match.pairs[0].hit.table
    ? element("a", { href: href({ view: "map", table: match.table }) }, named(match.table))
    : named(match.table);
  const pairs = table(["Your column", "Its column", "Score", "Values that join"].slice(first), rows);
  const heading = element("h3", {}, name);
  if (!addsColumns(match)) return element("article", { className: "card" }, heading, editionsOf(match), pairs);
  return element(
    "article",
    { className: "card" },
    element("div", { className: "heading" }, heading, rowsFilled(match)),
    routeDetails(match),
    element("details", {}, element("summary", {}, count(rows.length, "matching pair"), " of columns"), pairs),
    editionsOf(match),
  );
}

function editionsOf({ editions = [] }) {
  if (!editions.length) return [];
  return element(
    "details",
    {},
    element("summary", {}, count(editions.length, "other edition")),
    editions.join(", "),
  );
}

// A list that grows stays meanwhile, so that its reader keeps their place.
const search = newestOnly(
  request,
  (result, grownFrom) => {
    show(result);
    if (grownFrom) byId("matches").children[grownFrom]?.querySelector("a")?.focus();
  },
  { waiting: (grownFrom) => grownFrom || show(null, "Searching …"), failed: () => show(null) },
);
const searchSoon = debounced(search);

function showThreshold() {
  const { valueAsNumber: threshold } = byId("threshold");
  byId("threshold-shown").value = byId("threshold").ariaValueText = threshold
    ? percent(threshold)
    : "any overlap";
}

export function refresh() {
  const at = place();
  if (file && file.name !== at.file) startJoining((file = null));
  if (!file) offerSheets("sheet");
  byId("values").value = at.values ?? "";
  byId("threshold").value = at.threshold ?? 0.5;
  byId("trivial").checked = Boolean(at.chance);
  showThreshold();
  return at.file && !file
    ? show(null, `Choose ${at.file} again, since an address cannot hold a file.`)
    : search();
}

function use(chosen, values = null) {
  file = chosen;
  startJoining(file);
  offerSheets("sheet");
  amend({
    file: file?.name,
    values: values?.length <= ADDRESS_CHARS ? values || null : null,
    column: null,
    name: null,
    limit: null,
  });
  searchSoon();
}

onFiles(byId("search-file"), ([chosen]) => {
  byId("values").value = "";
  use(chosen);
});
byId("values").addEventListener("input", ({ target }) => use(null, target.value));
byId("threshold").addEventListener("input", ({ target }) => {
  showThreshold();
  amend({ threshold: target.value });
  searchSoon();
});
byId("trivial").addEventListener("input", ({ target }) => {
  amend({ chance: target.checked ? "shown" : null });
  searchSoon();
});
byId("sheet").addEventListener("input", () => {
  startJoining(file);
  searchSoon();
});
byId("all-matches").addEventListener("click", ({ target }) => {
  amend({ limit: target.value });
  search(byId("matches").children.length);
});
byId("search-form").addEventListener("submit", (event) => event.preventDefault());
