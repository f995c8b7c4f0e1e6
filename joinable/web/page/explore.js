// The map with a server behind it: loading a source, SQL in any dialect, and decisions.

import { amend, href, place } from "./address.js";
import { ask, newestOnly } from "./api.js";
import { actionButtons } from "./deciding.js";
import { dialectChoice, heading, queryDetails, quiet } from "./details.js";
import { byId, element, present } from "./dom.js";
import { findWith } from "./finder.js";
import { setControls, showMap, showPanel } from "./map.js";
import { Schema } from "./schema.js";

const FRESH_MS = 15_000;
let held = null;

export function forgetMap() {
  held = null;
}

// An index of one source has only one map, so its addresses need not say which.
const sourceInAddress = (schema) => (schema.sources.length > 1 ? schema.source : null);

// The map of the address's source, or of this table's if it is in another, and the table's id.
export async function mapOf(table = null) {
  const { source = null } = place();
  const hasTable = (schema) => !table || (schema.isOwn(table) && !schema.isPartial);
  const isRight = held && sourceInAddress(held.schema) === source && hasTable(held.schema);
  if (isRight && performance.now() - held.time < FRESH_MS) return { schema: held.schema, table };
  byId("map").ariaBusy = "true";
  setControls("Finding the links …");
  try {
    const reply = await ask("map", { source, table: table || null });
    held = { schema: new Schema(reply), time: performance.now() };
    return { schema: held.schema, table: reply.table ?? null };
  } finally {
    byId("map").ariaBusy = null;
  }
}

export async function suggestedTables(text) {
  const { tables, more } = await ask("suggest-tables", { text });
  const isOneSource = held?.schema.sources.length === 1;
  return { tables: isOneSource ? tables.map(({ source, ...rest }) => rest) : tables, more };
}

findWith(suggestedTables, "the index");

// A view that shows the map, or else says that there is nothing to show yet.
// `load` gives the `schema`, and whatever else `show` needs.
export function mapView(load, show) {
  const failed = () => {
    setControls("");
    byId("world").replaceChildren();
    showPanel(heading("This cannot be shown"), element("a", { href: "#map" }, "Back to the overview"));
  };
  return newestOnly(
    load,
    ({ schema, ...loaded }) => {
      // What the server has chosen goes into the address, so that it opens the same for anyone.
      amend({ view: place().view || "map", source: sourceInAddress(schema) });
      byId("empty").hidden = schema.tables.size > 0;
      byId("map").hidden = !schema.tables.size;
      if (schema.tables.size) show(schema, loaded);
      else forgetMap();
    },
    { waiting: () => byId("panel").replaceChildren(quiet("Loading …")), failed },
  );
}

function sqlOf(link) {
  const holder = element("div", {}, quiet("Writing the SQL …"));
  const load = newestOnly(
    () => ask("link-sql", { child: link.child, id: link.id, dialect: place().dialect ?? null }),
    (query) =>
      holder.replaceChildren(...present([queryDetails(query, dialectChoice(query.dialect, choose))])),
    { failed: () => holder.replaceChildren() },
  );
  async function choose(dialect) {
    amend({ dialect });
    await load();
    byId("dialect")?.focus();
  }
  load();
  return holder;
}

function onward(table) {
  const anchor = (text, to) => element("a", { className: "button", href: href(to) }, text);
  return element(
    "p",
    { className: "row" },
    anchor("Paths from here", { view: "paths", source: place().source, from: table }),
    anchor("Similar tables", { view: "similar", table }),
  );
}

export const refresh = mapView(
  () => mapOf(place().table),
  (schema, { table }) => {
    amend({ table });
    showMap(schema, {
      table: onward,
      link: (link) => [actionButtons(link, (one) => schema.arrow(one)), sqlOf(link)],
    });
  },
);
