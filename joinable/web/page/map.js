// The map view: a source's most linked tables, or one table among its neighbours.

import { go, href, place } from "./address.js";
import { draw } from "./canvas.js";
import { heading, linkDetails, linkItem, listed, quiet, tableDetails, tableLink, titled } from "./details.js";
import { byId, count, element, named, number, present } from "./dom.js";
import { keyOf, kindOf, onMap, sourceTitle } from "./schema.js";

const MOST_LISTED = 10;
const NARROW_PIXELS = 560;

// `more` gives what the panel adds to a table or a link, which depends on there being a server.
export function showMap(schema, more) {
  const at = place();
  const link = schema.links.find((one) => one.id === at.link);
  const table = link?.child ?? (schema.tables.has(at.table) && at.table);
  showTools(schema);
  if (table) drawAround(schema, table, link);
  else drawLevel(schema);
  if (link) showPanel(linkDetails(schema, link), more.link(link));
  else if (table)
    showPanel(at.link ? quiet("That link is gone.") : null, tableDetails(schema, table), more.table(table));
  else
    showPanel(
      Boolean(at.table) &&
        element("p", { className: "error" }, "This map has no table ", named(at.table), "."),
      overview(schema),
    );
}

export function showPanel(...children) {
  byId("panel").replaceChildren(...present(children));
  byId("panel").scrollTop = 0;
}

const indexed = (schema) => schema.sources.reduce((sum, one) => sum + one.tables, 0);

export function showTools(schema) {
  const option = ({ name, tables }) =>
    new Option(`${sourceTitle(name)} (${number(tables)})`, name, false, name === schema.source);
  byId("source").replaceChildren(...[{ name: "*", tables: indexed(schema) }, ...schema.sources].map(option));
  byId("source-label").hidden = schema.sources.length < 2;
}

export function drawLevel(schema) {
  const usual = byId("canvas").clientWidth < NARROW_PIXELS ? 0 : 1;
  const last = schema.levels.length - 1;
  const level = Math.max(0, Math.min(Number.parseInt(place().level ?? usual) || 0, last));
  const shown = new Set(schema.levels[level].flat());
  const own = schema.own.filter(({ table }) => shown.has(table)).length;
  const [all, guests] = [schema.own.length, [...shown].filter((id) => !schema.isOwn(id)).length];
  const to = (at) => at >= 0 && at <= last && href({ ...place(), level: at });
  drawTables(schema, schema.levels[level], schema.links, { isFolded: true });
  setControls(
    [
      level < last && `The ${number(own)} most linked of `,
      count(all, "table"),
      level === last && own < all && `, folded into ${number(own)}`,
      guests > 0 && `, and ${number(guests)} from elsewhere`,
      ".",
    ],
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
  const lacking = schema.tables.get(table)?.links_left_out ?? 0;
  setControls([
    named(schema.label(table)),
    ` has ${schema.isPartial ? "at least " : ""}${count(links.length + lacking, "link")}`,
    lacking > 0 && `, and this excerpt shows ${number(links.length)}`,
    !schema.isOwn(table) && " on this map",
    ". ",
    element("a", { href: onMap({}) }, "Back to the overview"),
  ]);
}

export function drawTables(schema, layers, links, { isFolded = false, ...emphasis }) {
  const box = (id) => {
    const { rows = null, source = "another source" } = schema.tables.get(id) ?? {};
    const others = (isFolded && schema.editions.get(id)?.length) || 0;
    const figures = [
      rows !== null && count(rows, "row"),
      others ? `+${number(others)} alike` : isFolded && schema.linkCount(id),
    ];
    const isGuest = !schema.isOwn(id);
    const home = source.split("/").at(-1) || "the top folder";
    const note = isGuest ? `in ${home}` : figures.filter(Boolean).join(", ");
    return { id, name: schema.label(id), note, href: onMap({ table: id }), isStack: others > 0, isGuest };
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
    schema.links.flatMap((link) => [...new Set([link.child, link.parent])]),
    (id) => id,
  );
  const busiest = [...ends]
    .filter(([id]) => schema.isOwn(id) && schema.shownAs(id) === id)
    .sort(([, a], [, b]) => b.length - a.length)
    .map(([id]) => id);
  const some = (items = [], shown) => [
    listed(items.slice(0, MOST_LISTED).map(shown)),
    items.length > MOST_LISTED && quiet(`And ${number(items.length - MOST_LISTED)} more.`),
  ];
  const links = (kind) => some(kinds.get(kind), (link) => linkItem(schema, link));
  const withCount = (anchor, text) => [anchor, " ", element("small", {}, text)];
  const sourceItem = ({ name, tables }) =>
    withCount(element("a", { href: onMap({ source: name }) }, named(sourceTitle(name))), count(tables, "table"));
  const others = schema.sources.filter(({ name }) => name !== schema.source).sort((a, b) => b.tables - a.tables);
  return [
    heading(`${count(schema.own.length, "table")} and ${count(schema.links.length, "link")}`),
    extentOf(schema),
    schema.isPartial && quiet("Some sources have not been compared yet, so links from them may be missing."),
    quiet(
      "An arrow leads from a table to the one that it refers to. Choose a table to see its columns and neighbours, and a link to see why it is believed.",
    ),
    titled("Broken links", links("broken")),
    titled(
      "The most linked",
      listed(busiest.slice(0, MOST_LISTED).map((id) => withCount(tableLink(schema, id), schema.linkCount(id)))),
    ),
    schema.sources.length > 1 &&
      titled(schema.source === "*" ? "Sources" : "Other sources", some(others, sourceItem)),
    titled("Doubtful links", links("doubtful")),
  ];
}

// What part of the index the map shows, unless that is all of it.
function extentOf(schema) {
  if (schema.excerptOf)
    return element("p", {}, `This is an excerpt from an index of ${count(schema.excerptOf, "table")}.`);
  if (schema.source === "*" || schema.sources.length < 2) return null;
  const all = `${count(indexed(schema), "table")} in ${count(schema.sources.length, "source")}`;
  return element(
    "p",
    {},
    ["This is ", schema.source ? named(schema.source) : "the top folder", ". The index has "],
    [element("a", { href: onMap({ source: "*" }) }, all), "."],
  );
}

byId("source").addEventListener("change", ({ target }) =>
  go({ view: place().view || "map", source: target.value }),
);
