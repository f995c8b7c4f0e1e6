// Adding ticked columns to a dropped table: how many rows match, and the download.

import { send } from "./api.js";
import { byId, count, debounced, element, forPage, named, number, present, save, showWarnings } from "./dom.js";

const SHOWN_UNMATCHED = 5;
const PAUSE_MS = 500;
// By table: its match, the ticked `columns`, the values in `only`, and its part of the form.
const parents = new Map();
let file = null;
let counting = new AbortController();
let downloading = new AbortController();

export const mayJoin = () => document.body.classList.contains("may-see-rows");

export function startJoining(chosen) {
  file = chosen;
  downloading.abort();
  untick();
}

function untick() {
  parents.clear();
  byId("parents").replaceChildren();
  for (const box of document.querySelectorAll("#matches input")) box.checked = false;
  changed();
}

export function tickBox(match, column) {
  const onchange = ({ target }) => {
    const parent = parents.get(match.table) ?? added(match);
    parent.columns[target.checked ? "add" : "delete"](column);
    parent.brings.replaceChildren(named([...parent.columns].join(", ")));
    if (!parent.columns.size) {
      parent.section.remove();
      parents.delete(match.table);
    }
    changed();
  };
  const checked = Boolean(parents.get(match.table)?.columns.has(column));
  const box = element("input", { type: "checkbox", checked, onchange });
  return element("label", { className: "check" }, box, named(column));
}

function added(match) {
  const [brings, pickers] = [element("p", { className: "quiet" }), element("div", { className: "row" })];
  const figures = element("div", { ariaLive: "polite" });
  const heading = element("h4", {}, named(match.table));
  const section = element("article", { className: "link" }, heading, brings, figures, pickers);
  const parent = { match, columns: new Set(), only: new Map(), section, brings, pickers, figures };
  for (const column of match.needs ?? []) picker(parent, column).required = true;
  parents.set(match.table, parent);
  byId("parents").append(section);
  return parent;
}

// The field for the one value of a column, such as a year, that the parent's rows must have.
function picker({ only, pickers }, column) {
  if (!only.has(column)) {
    only.set(column, element("input", { dir: "auto", autocomplete: "off", oninput: changed }));
    const said = element("span", {}, "Only its rows whose ", named(column), " is");
    pickers.append(element("label", {}, said, only.get(column)));
  }
  return only.get(column);
}

function request(format, signal) {
  const wanted = [...parents.values()].map(({ match: { table, route }, columns, only }) => ({
    table,
    route,
    columns: [...columns],
    only: Object.fromEntries([...only].filter(([, { value }]) => value.trim()).map(([k, { value }]) => [k, value])),
  }));
  const query = [
    ...wanted.map((one) => ["parent", JSON.stringify(one)]),
    ...(byId("sheet").value ? [["sheet", byId("sheet").value]] : []),
    ["filename", file.name],
    ["fuzzy", byId("fuzzy").checked],
    ["match_column", byId("match-column").checked],
    ["format", format],
  ];
  return send("POST", "join", { query, body: file.bytes, signal });
}

function changed() {
  counting.abort();
  const ticks = [...parents.values()].reduce((sum, { columns }) => sum + columns.size, 0);
  byId("joining").hidden = byId("ticked").hidden = !parents.size;
  byId("ticked-summary").textContent = `${count(ticks, "column")} of ${count(parents.size, "table")} ticked`;
  byId("joining-error").textContent = byId("joining-status").textContent = "";
  showWarnings("joining-warnings", []);
  for (const { figures } of parents.values()) figures.replaceChildren(element("p", {}, "Counting …"));
  countSoon();
}

const countSoon = debounced(async () => {
  if (!parents.size) return;
  const { signal } = (counting = new AbortController());
  try {
    const { rows, parents: counted, warnings } = await (await request("json", signal)).json();
    for (const one of counted) showFigures(parents.get(one.table), one, rows);
    showWarnings("joining-warnings", warnings);
  } catch (error) {
    if (signal.aborted) return;
    for (const { figures } of parents.values()) figures.replaceChildren();
    byId("joining-error").textContent = error.message;
  }
}, PAUSE_MS);

function showFigures(parent, figures, rows) {
  const { matched, ambiguous, orphans, empty, similar, bridges, unmatched, example } = figures;
  const column = ambiguous > 0 && figures.told_apart_by;
  const ways = [
    ...bridges.filter((one) => one.rows).map((one) => [`, ${number(one.rows)} through `, named(one.table)]),
    similar > 0 && `, ${number(similar)} by similar names`,
  ];
  const cell = (text) => element("bdi", { className: "cell" }, text);
  const lacking = unmatched.slice(0, SHOWN_UNMATCHED).map(({ value }, at) => [at ? "; " : ", such as ", cell(value)]);
  const lines = [
    [element("strong", {}, `${number(matched)} of ${count(rows, "row")} matched`), ways, "."],
    empty > 0 && `${count(empty, "row")} had no key.`,
    orphans > 0 && [`${count(orphans, "row")} found no parent`, lacking, "."],
    ambiguous > 0 && [
      `${count(ambiguous, "row")} fitted several different parents, and got none.`,
      column && [" Choose one ", named(column), example ? [", such as ", cell(example)] : "", "."],
    ],
  ];
  if (column) picker(parent, column);
  parent.figures.replaceChildren(...lines.filter(Boolean).map((line) => element("p", {}, line)));
}

async function download(format) {
  if (!byId("joining").reportValidity()) return;
  downloading.abort();
  const { signal } = (downloading = new AbortController());
  const name = `${file.name.replace(/\.[^.]*$/, "")}-joined.${format}`;
  byId("joining-error").textContent = "";
  byId("joining-status").textContent = "Joining …";
  try {
    const response = await request(format, signal);
    save(await response.blob(), name);
    const guarded = Number(response.headers.get("Joinable-Guarded"));
    byId("joining-status").textContent = present([
      `Made ${name}.`,
      guarded > 0 && `${count(guarded, "cell")} got an apostrophe in front, so that no spreadsheet runs them.`,
      JSON.parse(response.headers.get("Joinable-Warnings")).map(forPage),
    ]).join(" ");
  } catch (error) {
    if (signal.aborted) return;
    byId("joining-status").textContent = "";
    byId("joining-error").textContent = error.message;
  }
}

for (const button of document.querySelectorAll("#joining button"))
  button.addEventListener("click", () => download(button.value));
byId("fuzzy").addEventListener("input", changed);
byId("joining").addEventListener("submit", (event) => event.preventDefault());
byId("untick").addEventListener("click", untick);
byId("to-joining").addEventListener("click", () => {
  byId("joining-title").focus({ preventScroll: true });
  byId("joining").scrollIntoView();
});
