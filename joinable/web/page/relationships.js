// The relationships view: a diagram around one table, and the reasons for each of its links.

import { call, newestOnly } from "./api.js";
import { byId, count, debounced, element, percent } from "./dom.js";

const MOST_DRAWN = 12; // On each side.
const MOST_LISTED = 200;
const SVG = "http://www.w3.org/2000/svg";
const input = byId("centre");

const load = newestOnly(
  (around) => call("GET", "relationships", { query: { around } }),
  ({ relationships, warnings }, centre) => show(centre, relationships, warnings),
  () => show(null, []),
);

const suggest = newestOnly(
  () => call("GET", "tables", { query: { prefix: input.value } }),
  ({ tables }) => {
    byId("centres").replaceChildren(...tables.map(({ table }) => new Option(table)));
    if (tables.some(({ table }) => table === input.value)) refresh();
  },
);

export function refresh() {
  if (!input.value) return suggest();
  byId("relationships-summary").textContent = "Comparing …";
  return load(input.value);
}

export function showRelationships(table) {
  input.value = table;
  if (location.hash === "#relationships") refresh();
  else location.hash = "relationships";
}

function show(centre, links, warnings = []) {
  const cards = new Map(links.slice(0, MOST_LISTED).map((link) => [link, card(link)]));
  const others = (end, far) => Map.groupBy(links.filter((l) => l[end] === centre && l[far] !== centre), (l) => l[far]);
  const sides = [[...others("parent", "child")], [...others("child", "parent")]];
  const cut = links.length > MOST_LISTED || sides.some((side) => side.length > MOST_DRAWN);
  byId("relationships-summary").textContent = centre === null ? "" :
    [`${centre} has ${count(links.length, "relationship")}.${cut ? " The surest are shown." : ""}`, ...warnings].join(" ");
  byId("links").replaceChildren(...cards.values());
  byId("diagram").hidden = !links.length;
  const own = links.filter((link) => link.child === link.parent);
  if (links.length) draw(centre, own, sides.map((side) => side.slice(0, MOST_DRAWN)), cards);
}

// The tables that refer to the centre stand to its left, and those it refers to, to its right.
function draw(centre, own, sides, cards) {
  const picture = document.createElementNS(SVG, "svg");
  picture.setAttribute("aria-hidden", "true");
  const columns = sides.map((side, right) => {
    side.forEach((_, row) => {
      const y = (100 * (row + 0.5)) / side.length;
      picture.append(right ? line(62, 50, 70, y) : line(30, y, 38, 50));
    });
    const boxes = side.map(([table, links]) => element("div", {}, box(table, links, cards)));
    return element("div", { className: "side" }, boxes);
  });
  const middle = element("div", { className: "side centre" }, element("div", {}, box(centre, own, cards)));
  const headings = ["Refer to it", "", "It refers to"].map((text) => element("small", {}, text));
  byId("diagram").replaceChildren(
    element("div", { className: "sides" }, headings),
    element("div", { className: "sides" }, picture, columns[0], middle, columns[1]),
  );
}

function line(...ends) {
  const made = document.createElementNS(SVG, "line");
  ["x1", "y1", "x2", "y2"].forEach((name, at) => made.setAttribute(name, `${ends[at]}%`));
  return made;
}

function box(table, links, cards) {
  const name = { className: "name", title: table, onclick: () => showRelationships(table) };
  const keys = links.map((link) => {
    const why = { title: "Show the reasons", onclick: () => cards.get(link)?.focus() };
    return element("button", why, `${link.child_columns.join(", ")} → ${link.parent_columns.join(", ")}`);
  });
  return element("div", { className: "entity" }, element("button", name, table.split("/").pop()), keys);
}

function lostRows({ row_coverage: kept, rows_exact: exact }) {
  if (kept === null || kept === 1) return "";
  const share = kept > 0.99 ? "under 1%" : `${exact ? "" : "about "}${percent(1 - kept)}`;
  return `an inner join loses ${share} of rows`;
}

// What a link needs besides equal columns.
function qualifiers({ near_miss, filter, window, nesting, duplicates }) {
  return [
    near_miss && "near miss",
    filter && `if ${filter.column} is ${filter.value}`,
    window && (window.at ? `as of ${window.at}` : "current version"),
    nesting && `inside ${nesting.column}`,
    duplicates && count(duplicates, "duplicate key"),
  ];
}

function card(link) {
  const end = (table, columns) => `${table} (${columns.join(", ")})`;
  const sure = percent(Math.min(link.confidence, 0.99));
  const notes = [`${sure} sure`, link.kind, ...qualifiers(link), !link.exact && "estimated", lostRows(link)];
  return element(
    "article",
    { className: "card", tabIndex: -1 },
    element("h3", {}, `${end(link.child, link.child_columns)} → ${end(link.parent, link.parent_columns)}`),
    element("p", { className: "quiet" }, notes.filter(Boolean).join(", ")),
    element("ul", {}, link.reasons.map((reason) => element("li", {}, reason))),
    link.sql ? element("pre", {}, link.sql) : element("p", {}, link.no_sql),
  );
}

input.addEventListener("input", debounced(suggest));
byId("centre-form").addEventListener("submit", (event) => {
  event.preventDefault();
  refresh();
});
