// The similar view: a table's neighbours as a graph, and the column matching of a chosen one.

import { call, newestOnly, showError } from "./api.js";
import { bar, byId, count, element, onFiles, percent, showWarnings, table } from "./dom.js";

const NEIGHBOURS = 8;
let query = null;

function request() {
  const options = { limit: NEIGHBOURS };
  if (!query) return Promise.resolve(null);
  if (!query.file) return call("GET", `similar/${encodeURIComponent(query.name)}`, { query: options });
  return call("POST", "similar", { query: { ...options, filename: query.name }, body: query.file });
}

function show(found) {
  const tables = found?.tables ?? [];
  const basis = found?.measure === "combined" ? "meaning and shared values" : "shared values";
  byId("similar-summary").textContent = found
    ? `${count(tables.length, "similar table")} for ${query.name}, by ${basis}.`
    : "";
  showWarnings("similar-warnings", found?.warnings ?? []);
  byId("suggested").replaceChildren(...suggestion(Object.keys(found?.suggested_tags ?? {})));
  byId("graph").hidden = byId("matching").hidden = !tables.length;
  if (tables.length) draw(tables);
}

function suggestion(tags) {
  if (!tags.length) return [];
  const onclick = () => accept(tags).catch(showError);
  const button = query.file ? null : element("button", { onclick }, "Add these tags");
  return [element("span", {}, `Suggested tags: ${tags.join(", ")} `, button)];
}

async function accept(suggested) {
  const name = encodeURIComponent(query.name);
  const tags = [...new Set([...(await call("GET", `tables/${name}`)).tags, ...suggested])];
  await call("PUT", `tags/${name}`, { query: tags.map((tag) => ["tag", tag]) });
  byId("suggested").textContent = `Tagged with ${tags.join(", ")}.`;
}

function shape(kind, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function placed(node, x, y) {
  Object.assign(node.style, { left: `${x}%`, top: `${y}%` });
  return node;
}

// The neighbours stand in a ring, best at the top, and a thicker line is a greater score.
function draw(tables) {
  const lines = shape("svg", { "aria-hidden": "true" });
  const nodes = tables.map((neighbour, place) => {
    const angle = (2 * Math.PI * place) / tables.length;
    const [x, y] = [50 + 35 * Math.sin(angle), 50 - 39 * Math.cos(angle)];
    const ends = { x1: "50%", y1: "50%", x2: `${x}%`, y2: `${y}%` };
    lines.append(shape("line", { ...ends, "stroke-width": 1 + 11 * neighbour.score }));
    const name = element("span", {}, neighbour.table.split("/").at(-1));
    const onclick = () => choose(neighbour, place);
    const properties = { className: "node", title: neighbour.table, onclick };
    return placed(element("button", properties, name, element("small", {}, percent(neighbour.score))), x, y);
  });
  const centre = element("strong", { className: "node" }, element("span", {}, query.name.split("/").at(-1)));
  byId("graph").replaceChildren(lines, placed(centre, 50, 50), ...nodes);
  choose(tables[0], 0);
}

function choose(neighbour, chosen) {
  byId("graph").querySelectorAll("button").forEach((node, place) => {
    node.ariaPressed = String(place === chosen);
  });
  const rows = neighbour.matching.map(({ column, hit }) => [
    column,
    hit.column ?? hit.id,
    [percent(hit.score), bar(hit.score)],
  ]);
  const onward = element("button", { onclick: () => showSimilar(neighbour.table) }, "Go from here");
  byId("matching").replaceChildren(
    element("div", { className: "heading" }, element("h3", {}, neighbour.table), onward),
    element("p", { className: "quiet" }, neighbour.tags.length ? `Tags: ${neighbour.tags.join(", ")}` : null),
    table(["Your column", "Its column", "Match"], rows),
  );
}

export const refresh = newestOnly(request, show, () => show(null));

export function showSimilar(name) {
  query = { name };
  byId("similar-file").value = "";
  if (location.hash !== "#similar") location.hash = "similar";
  else refresh().then(() => byId("similar-title").focus());
}

onFiles(byId("similar-file"), ([file]) => {
  query = { file, name: file.name };
  refresh();
});
