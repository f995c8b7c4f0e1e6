// The similar view: a table's neighbours as a list, and the column matching of a chosen one.

import { amend, href, place } from "./address.js";
import { call, newestOnly, showError } from "./api.js";
import { bar, byId, count, element, named, percent, showWarnings, table } from "./dom.js";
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
  byId("neighbours").hidden = byId("matching").hidden = !tables.length;
  if (tables.length) list(tables);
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

function list(tables) {
  const items = tables.map((neighbour, at) => {
    const onclick = () => {
      amend({ with: neighbour.table });
      choose(neighbour, at);
      byId("matching").scrollIntoView({ block: "nearest" }); // On a phone it is below the list.
    };
    const { table: id, score } = neighbour;
    const cut = id.lastIndexOf("/") + 1;
    const name = element("span", {}, named(id.slice(cut)), " ", element("small", {}, named(id.slice(0, cut))));
    const figure = element("span", {}, percent(score), bar(score));
    return element("li", {}, element("button", { onclick }, name, " ", figure));
  });
  byId("neighbours").replaceChildren(...items);
  const chosen = Math.max(
    0,
    tables.findIndex((one) => one.table === place().with),
  );
  choose(tables[chosen], chosen);
}

function choose(neighbour, chosen) {
  byId("neighbours")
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
