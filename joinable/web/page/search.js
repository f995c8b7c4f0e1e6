// The search view. Its query is a file, pasted values or an indexed column.

import { amend, href, place } from "./address.js";
import { call, newestOnly } from "./api.js";
import { bar, byId, count, debounced, element, named, number, percent, showWarnings, table } from "./dom.js";
import { offerSheets, onFiles, withSheet } from "./files.js";
import { startJoining } from "./joining.js";
import { addsColumns, routeDetails, rowsFilled, showCommand } from "./routes.js";

const LINKS = { "refers-to": " refers to", "referred-by": " is the key of" };
const ADDRESS_CHARS = 4000;
// One number or date, in which a comma parts nothing.
const ONE_FIGURE = /^(-?\d{1,3}(,\d{3})+(\.\d+)?|-?[\d.]+,\d+|\p{L}+\.? \d\d?, \d{4})$/u;
const FIRST_TABLES = 100;
let file = null;
let limit = FIRST_TABLES;

function pasted() {
  const lines = byId("values")
    .value.split(/[\n\t]/)
    .map((line) => line.trim())
    .filter(Boolean);
  return lines.length === 1 && !ONE_FIGURE.test(lines[0])
    ? lines[0].split(/[,;]/).filter((one) => one.trim())
    : lines;
}

async function request() {
  const [threshold, trivial, values] = [byId("threshold").valueAsNumber, byId("trivial").checked, pasted()];
  const { column: id, name = id } = place();
  let found;
  if (file) found = await searchWithFile(threshold, trivial);
  else if (id) found = await searchWithColumn({ id, exclude_ids: [id], threshold }, name, true);
  // Codes that a person pastes are meant as they are. Only numbers may match by mere chance.
  else if (values.length)
    found = await searchWithColumn(
      { values, threshold },
      `the ${count(values.length, "pasted value")}`,
      !values.some((one) => /\p{L}/u.test(one)),
    );
  else return null;
  const above = keeping(found.tables, (pair) => scoreOf(pair) >= threshold);
  const tables = keeping(above, ({ hit }) => trivial || !hit.chance);
  const isEmpty = !found.total && !found.hidden && !(await call("GET", "stats")).domains;
  return { ...found, tables, threshold, isEmpty, hidden: (found.hidden ?? 0) + above.length - tables.length };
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
      query: { filename: name, threshold, trivial, limit, ...sheet },
      body: bytes,
    }),
  );
  const unlisted = found.total - found.tables.length;
  return { ...found, name, unlisted, isCut: unlisted > 0 };
}

async function searchWithColumn(asked, name, mayBeChance) {
  const found = await call("POST", "search", { query: { as_cells: true }, body: JSON.stringify(asked) });
  const hits = found.hits.map((hit) => ({ ...hit, chance: hit.chance && mayBeChance }));
  const tables = [...Map.groupBy(hits, (hit) => hit.table ?? hit.id)].map(([table, own]) => ({
    table,
    pairs: own.map((hit) => ({ column: name, hit })),
  }));
  return { ...found, name, tables, isCut: hits.length < found.total };
}

function show(result, said = "") {
  byId("search-summary").textContent = result?.isEmpty ? "" : result ? summary(result) : said;
  byId("empty").hidden = !result?.isEmpty;
  showWarnings("search-warnings", result?.warnings ?? []);
  showCommand(result);
  byId("all-matches").hidden = !result?.unlisted;
  byId("all-matches").value = result?.total;
  byId("matches").replaceChildren(...(result?.tables ?? []).map(card));
}

function summary({ name, hidden, tables, threshold, isCut, unlisted = 0 }) {
  return [
    tables.length ? `${count(tables.length + unlisted, "matching table")} for ${name}.` : `No match for ${name}.`,
    !tables.length && !hidden && threshold ? "Try a lower threshold." : "",
    isCut ? `Only the best${unlisted ? ` ${number(tables.length)}` : ""} are shown.` : "",
    hidden ? `Only chance matches are in ${count(hidden, "other table")}.` : "",
  ]
    .join(" ")
    .trim();
}

function card(match) {
  const rows = match.pairs.map((pair) => {
    const { column, hit, direction, reasons = [] } = pair;
    const about = hit.exact ? "" : "about ";
    return [
      [
        named(column),
        element("small", { title: reasons.join(" ") }, hit.chance ? " (chance)" : LINKS[direction]),
      ],
      named(hit.column ?? hit.id),
      [about + percent(scoreOf(pair)), bar(scoreOf(pair))],
      `${about}${number(hit.overlap)} (it has ${number(hit.size)})`,
    ];
  });
  const name = match.pairs[0].hit.table
    ? element("a", { href: href({ view: "map", table: match.table }) }, named(match.table))
    : named(match.table);
  const pairs = table(["Your column", "Its column", "Score", "Values that join"], rows);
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

const search = newestOnly(request, (result) => show(result), {
  waiting: () => show(null, "Searching …"),
  failed: () => show(null),
});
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
  [file, limit] = [chosen, FIRST_TABLES];
  startJoining(file);
  offerSheets("sheet");
  amend({
    file: file?.name,
    values: values?.length <= ADDRESS_CHARS ? values || null : null,
    column: null,
    name: null,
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
  limit = target.value;
  search();
});
byId("search-form").addEventListener("submit", (event) => event.preventDefault());
