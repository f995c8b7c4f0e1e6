// The map view: a source's most linked tables, or one table among its neighbours.

import { go, href, place } from "./address.js";
import { draw } from "./canvas.js";
import { heading, linkDetails, linkItem, listed, quiet, tableDetails, tableLink, titled } from "./details.js";
import { byId, count, element, named, number, present } from "./dom.js";
import { keyOf, kindOf, onMap } from "./schema.js";

const MOST_FOUND = 12;
const MOST_LISTED = 10;
const NARROW_PIXELS = 560;
let current = null;

// `more` gives what the panel adds to a table or a link, which depends on there being a server.
export function showMap(schema, more) {
  const at = place();
  const link = schema.links.find((one) => one.id === at.link);
  const table = link?.child ?? (at.table && schema.idOf(at.table));
  showTools(schema);
  if (table) drawAround(schema, table, link);
  else drawLevel(schema);
  if (link) showPanel(linkDetails(schema, link), more.link(link));
  else if (table)
    showPanel(at.link && quiet("That link is gone."), tableDetails(schema, table), more.table(table));
  else
    showPanel(
      at.table && element("p", { className: "error" }, "This map has no table ", named(at.table), "."),
      overview(schema),
    );
}

export function showPanel(...children) {
  byId("panel").replaceChildren(...present(children));
  byId("panel").scrollTop = 0;
}

export function showTools(schema) {
  current = schema;
  const all = schema.sources.reduce((sum, one) => sum + one.tables, 0);
  const option = (name, title, tables) =>
    new Option(`${title} (${number(tables)})`, name, false, name === schema.source);
  byId("source").replaceChildren(
    option("*", "Everything", all),
    ...schema.sources.map(({ name, tables }) => option(name, name || "The top folder", tables)),
  );
  byId("source-label").hidden = schema.sources.length < 2;
  byId("found").replaceChildren();
}

export function drawLevel(schema) {
  const usual = byId("canvas").clientWidth < NARROW_PIXELS ? 0 : 1;
  const last = schema.levels.length - 1;
  const level = Math.max(0, Math.min(Number.parseInt(place().level ?? usual) || 0, last));
  const [shown, all] = [level, last].map((at) => schema.levels[at].flat().length);
  const to = (at) => at >= 0 && at <= last && href({ ...place(), level: at });
  drawTables(schema, schema.levels[level], schema.links, { isFolded: true });
  setControls(
    shown < all ? `The ${shown} most linked of ${count(all, "table")}.` : `${count(all, "table")}.`,
    to(level - 1),
    to(level + 1),
  );
}

// Its parents stand above it, and its children below. A `marked` link need not be on the map yet.
export function drawAround(schema, table, marked) {
  const isOther = (link) => !marked || keyOf(link) !== keyOf(marked);
  const links = [...schema.linksOf(table).filter(isOther), ...present([marked])];
  const parents = new Set(links.filter((link) => link.child === table).map((link) => link.parent));
  const children = new Set(links.map((link) => link.child).filter((id) => id !== table && !parents.has(id)));
  parents.delete(table);
  drawTables(schema, [[...parents], [table], [...children]], links, { centre: table, marked: [marked] });
  setControls([
    named(schema.label(table)),
    ` has ${count(links.length, "link")}. `,
    element("a", { href: onMap({}) }, "Back to the overview"),
  ]);
}

export function drawTables(schema, layers, links, { isFolded = false, ...emphasis }) {
  const box = (id) => {
    const { rows = null } = schema.tables.get(id) ?? {};
    const others = (isFolded && schema.editions.get(id)?.length) || 0;
    const note = [
      rows !== null && count(rows, "row"),
      others ? `+${number(others)} alike` : isFolded && count(schema.linksOf(id).length, "link"),
    ]
      .filter(Boolean)
      .join(", ");
    return { id, name: schema.label(id), note, href: onMap({ table: id }), isStack: others > 0 };
  };
  const end = (id) => (isFolded ? schema.shownAs(id) : id);
  const edges = links.map((link) => ({
    link,
    from: end(link.child),
    to: end(link.parent),
    href: link.id && onMap({ table: link.child, link: link.id }),
  }));
  // The editions of a link are drawn once, and as broken if any of them is.
  const alike = Map.groupBy(edges, ({ link, from, to }) => JSON.stringify([from, to, link.child_columns]));
  const chosen = [...alike.values()].map(
    (own) =>
      own.find(({ link }) => emphasis.marked?.includes(link)) ??
      own.find(({ link }) => link.problems.length) ??
      own[0],
  );
  draw(
    layers.map((layer) => layer.map(box)),
    chosen,
    emphasis,
  );
}

export function setControls(summary, fewer, expand) {
  byId("map-summary").replaceChildren(...present([summary]));
  for (const [id, to] of [
    ["fewer", fewer],
    ["expand", expand],
  ])
    Object.assign(byId(id), { hidden: !to, href: to || "" });
}

function overview(schema) {
  const kinds = Map.groupBy(schema.links, kindOf);
  const ends = Map.groupBy(
    schema.links.flatMap((link) => [...new Set([link.child, link.parent].map((id) => schema.shownAs(id)))]),
    (id) => id,
  );
  const busiest = [...ends].sort(([, a], [, b]) => b.length - a.length).slice(0, MOST_LISTED);
  const some = (kind) =>
    listed((kinds.get(kind) ?? []).slice(0, MOST_LISTED).map((link) => linkItem(schema, link)));
  return [
    heading(`${count(schema.tables.size, "table")} and ${count(schema.links.length, "link")}`),
    quiet(
      "An arrow leads from a table to the one that it refers to. Choose a table to see its columns and neighbours, and a link to see why it is believed.",
    ),
    titled("Broken links", some("broken")),
    titled(
      "The most linked",
      listed(
        busiest.map(([id, own]) => [
          tableLink(schema, id),
          " ",
          element("small", {}, count(own.length, "link")),
        ]),
      ),
    ),
    titled("Doubtful links", some("doubtful")),
  ];
}

byId("source").addEventListener("change", ({ target }) =>
  go({ view: place().view || "map", source: target.value }),
);
byId("find").addEventListener("input", ({ target }) => {
  const found = target.value.trim() && current ? current.find(target.value) : null;
  const items = found?.slice(0, MOST_FOUND).map(({ table }) => tableLink(current, table)) ?? [];
  if (found && !found.length) items.push("No table here has that in its name.");
  if (found?.length > MOST_FOUND) items.push(`And ${number(found.length - MOST_FOUND)} more.`);
  byId("found").replaceChildren(...items.map((item) => element("li", {}, item)));
});
byId("finder").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target === byId("find")) byId("found").querySelector("a")?.click();
  if (event.key === "Escape") byId("found").replaceChildren();
});
byId("found").addEventListener("click", () => {
  byId("find").value = "";
  setTimeout(() => byId("found").replaceChildren());
});
