// The map in a file of its own, which holds all that it shows.

import { amend, place } from "./address.js";
import { queryDetails } from "./details.js";
import { byId } from "./dom.js";
import { findWith } from "./finder.js";
import { showMap } from "./map.js";
import { Schema } from "./schema.js";

const MOST_FOUND = 12;
const saved = new Schema(JSON.parse(byId("data").textContent));

function showSaved() {
  const name = place().table?.toLowerCase();
  const meant = [...saved.tables.values()].filter(({ label }) => label.toLowerCase() === name);
  if (meant.length === 1) amend({ table: meant[0].table });
  showMap(saved, { table: () => [], link: (link) => queryDetails(link.query) });
}

// Without case, accents or the marks between words.
const glued = (text) =>
  text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");

// There is no server to ask, so a table or a column need only have each word, or its singular.
async function savedTables(text) {
  const words = text.split(/[\s_./-]+/).map((word) => glued(word).replace(/(?<=...)(ies|e?s)$/, ""));
  const has = (name) => words.some(Boolean) && words.every((word) => glued(name).includes(word));
  const found = [...saved.tables.values()].flatMap(({ table, label, columns }) => {
    const matching = columns.map(({ column }) => column).filter(has);
    const rank = [
      glued(label) === glued(text),
      has(label) && glued(label).startsWith(words[0]),
      has(label),
      has(table),
      matching.length > 0,
    ].indexOf(true);
    return rank < 0 ? [] : { table, label, rank, columns: has(table) ? [] : matching };
  });
  found.sort((a, b) => a.rank - b.rank || a.label.length - b.label.length);
  return { tables: found.slice(0, MOST_FOUND), more: found.length - MOST_FOUND };
}

findWith(savedTables, "this file");

byId("map").hidden = !saved.tables.size;
if (saved.tables.size) showSaved();
else byId("map").after("Nothing is indexed yet.");
addEventListener("hashchange", () => {
  showSaved();
  byId("map-title").focus({ preventScroll: true });
});
