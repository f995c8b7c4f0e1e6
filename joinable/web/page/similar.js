// The similar view: a table's neighbours as a graph, and the column matching of a chosen one.

import { amend, href, place } from "./address.js";
import { call, newestOnly, showError } from "./api.js";
import { bar, byId, count, element, named, percent, shape, showWarnings, table } from "./dom.js";
import { offerSheets, onFiles, withSheet } from "./files.js";

const NEIGHBOURS = 8;
let file = null;

async function request() {
  const [{ table: name }, limit] = [place(), NEIGHBOURS];
  if (name)
    return {
      ...(await call("GET", `similar/${encodeURIComponent(name)}`, { query: { limit } })),
      name,
      isIndexed: true,
    };
  if (!file) return null;
  const { name: filename, bytes } = file;
  const found = await withSheet("similar-sheet", (sheet) =>
    call("POST", "similar", { query: { limit, filename, ...sheet }, body: bytes }),
  );
  return { ...found, name: filename };
}

function show(found, said = "") {
  const tables = found?.tables ?? [];
  const basis = found?.measure === "combined" ? "meaning and shared values" : "shared values";
  byId("similar-summary").textContent = found
    ? `${count(tables.length, "similar table")} for ${found.name}, by ${basis}.`
    : said;
  showWarnings("similar-warnings", found?.warnings ?? []);
  byId("suggested").replaceChildren(...suggestion(found, Object.keys(found?.suggested_tags ?? {})));
  byId("graph").hidden = byId("matching").hidden = !tables.length;
  if (tables.length) draw(found.name, tables);
}

function suggestion(found, tags) {
  if (!tags.length) return [];
  const onclick = () => accept(found.name, tags).catch(showError);
  const button = found.isIndexed && element("button", { className: "writing", onclick }, "Add these tags");
  return [element("span", {}, `Suggested tags: ${tags.join(", ")} `, button)];
}

async function accept(table, suggested) {
  const name = encodeURIComponent(table);
  const tags = [...new Set([...(await call("GET", `tables/${name}`)).tags, ...suggested])];
  await call("PUT", `tags/${name}`, { query: tags.map((tag) => ["tag", tag]) });
  if (place().table !== table) return;
  byId("suggested").textContent = `Tagged with ${tags.join(", ")}.`;
  byId("similar-title").focus();
}

function placed(node, x, y) {
  Object.assign(node.style, { left: `${x}%`, top: `${y}%` });
  return node;
}

// The neighbours stand in a ring, best at the top, and a thicker line is a greater score.
function draw(own, tables) {
  const lines = shape("svg", { "aria-hidden": "true" });
  const nodes = tables.map((neighbour, at) => {
    const angle = (2 * Math.PI * at) / tables.length;
    const [x, y] = [50 + 35 * Math.sin(angle), 50 - 39 * Math.cos(angle)];
    const ends = { x1: "50%", y1: "50%", x2: `${x}%`, y2: `${y}%` };
    lines.append(shape("line", { ...ends, "stroke-width": 1 + 11 * neighbour.score }));
    const name = element("span", {}, named(neighbour.table.split("/").at(-1)));
    const onclick = () => {
      amend({ with: neighbour.table });
      choose(neighbour, at);
    };
    const properties = { className: "node", title: neighbour.table, onclick };
    return placed(element("button", properties, name, element("small", {}, percent(neighbour.score))), x, y);
  });
  const centre = element("strong", { className: "node" }, element("span", {}, named(own.split("/").at(-1))));
  byId("graph").replaceChildren(lines, placed(centre, 50, 50), ...nodes);
  const chosen = Math.max(
    0,
    tables.findIndex((one) => one.table === place().with),
  );
  choose(tables[chosen], chosen);
}

function choose(neighbour, chosen) {
  byId("graph")
    .querySelectorAll("button")
    .forEach((node, at) => {
      node.ariaPressed = String(at === chosen);
    });
  const rows = neighbour.matching.map(({ column, hit }) => [
    named(column),
    named(hit.column ?? hit.id),
    [percent(hit.score), bar(hit.score)],
  ]);
  const onward = element(
    "a",
    { className: "button", href: href({ view: "similar", table: neighbour.table }) },
    "Go from here",
  );
  byId("matching").replaceChildren(
    element("div", { className: "heading" }, element("h3", {}, named(neighbour.table)), onward),
    element("p", { className: "quiet" }, neighbour.tags.length ? `Tags: ${neighbour.tags.join(", ")}` : null),
    table(["Your column", "Its column", "Match"], rows),
  );
}

const load = newestOnly(request, (found) => show(found), {
  waiting: () => show(null, "Comparing …"),
  failed: () => show(null),
});

export function refresh() {
  if (place().table) file = null;
  if (!file) offerSheets("similar-sheet");
  return load();
}

onFiles(byId("similar-file"), ([chosen]) => {
  file = chosen;
  offerSheets("similar-sheet");
  amend({ table: null, with: null });
  load();
});
byId("similar-sheet").addEventListener("input", () => load());
