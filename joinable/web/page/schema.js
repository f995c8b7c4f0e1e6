// The tables and links of a map, and how to speak of them.

import { href, place } from "./address.js";
import { count, element, named, number, percent } from "./dom.js";

const SURE = 0.9;

// Some tables, each with its `table` id and its short `label`.
export class Names {
  constructor(tables) {
    this.tables = new Map(tables.map((one) => [one.table, one]));
  }

  label(id) {
    return this.tables.get(id)?.label ?? id;
  }

  end(table, columns) {
    return [named(this.label(table)), ".", columns.map((column, at) => [at > 0 && ", ", named(column)])];
  }

  arrow(link) {
    return element(
      "span",
      { dir: "ltr" },
      this.end(link.child, link.child_columns),
      " → ",
      this.end(link.parent, link.parent_columns),
    );
  }
}

export class Schema extends Names {
  constructor({ source, sources = [], excerpt_of: excerptOf, is_partial: isPartial, tables, links, levels }) {
    super(tables.map(({ schema, ...rest }) => ({ ...schema, ...rest })));
    Object.assign(this, { source, sources, excerptOf, isPartial, levels: levels.map((level) => level.layers) });
    this.links = links.map(({ link, ...rest }) => ({ ...link, ...rest }));
    this.editions = Map.groupBy(
      [...this.tables.values()].filter((one) => one.folded_into),
      (one) => one.folded_into,
    );
  }

  // The table that stands for this one on the map.
  shownAs(id) {
    return this.tables.get(id)?.folded_into ?? id;
  }

  linksOf(id) {
    return this.links.filter((link) => link.child === id || link.parent === id);
  }

  // Whether it has all of this table's links, as it does for those of its own source.
  isOwn(id) {
    return this.tables.has(id) && ["*", this.tables.get(id).source].includes(this.source);
  }

  // A table's links, and how many it has in all where an excerpt leaves some out.
  linkCount(id) {
    const [shown, lacking] = [this.linksOf(id).length, this.tables.get(id)?.links_left_out];
    return lacking ? `${number(shown)} of ${count(shown + lacking, "link")}` : count(shown, "link");
  }

  // The tables of the source that are in the index now.
  get own() {
    return [...this.tables.values()].filter(({ table, columns }) => this.isOwn(table) && columns.length);
  }
}

export const sourceTitle = (name) => (name === "*" ? "Everything" : name || "The top folder");

export const onMap = (chosen) => href({ view: "map", source: place().source, ...chosen });

export function kindOf(link) {
  if (link.problems.length) return "broken";
  if (link.status !== "inferred") return link.status;
  return link.confidence < SURE ? "doubtful" : "likely";
}

// An inference is never shown as certain.
export const sureness = (link) => `${percent(Math.min(link.confidence, 0.99))} sure`;

export const endsOf = ({ child, child_columns, parent, parent_columns }) => ({
  child,
  child_columns,
  parent,
  parent_columns,
});
// A link is the same in whatever order it lists its pairs of columns.
export function keyOf({ child, child_columns: columns, parent, parent_columns: keys }) {
  const pairs = columns.map((column, at) => JSON.stringify([column, keys[at]]));
  return JSON.stringify([child, parent, pairs.sort()]);
}
