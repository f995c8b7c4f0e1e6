// The health view: the watched links that are broken or unchecked, and why.

import { href } from "./address.js";
import { ask, newestOnly } from "./api.js";
import { brokenSince, listed, quiet } from "./details.js";
import { byId, count, element, named } from "./dom.js";

const PERIOD_MS = 2000;
let shown = "";
let isWaiting = false;

export const refresh = newestOnly(async () => {
  isWaiting = true;
  return ask("verify", {}).finally(() => (isWaiting = false));
}, show);

function show({ checked, broken, unchecked }) {
  const all = count(checked + unchecked.length, "watched link");
  const said = [];
  if (broken.length) {
    said.push(`${broken.length} of ${all} ${broken.length === 1 ? "is" : "are"} broken.`);
  }
  if (unchecked.length) said.push(`${unchecked.length} of ${all} could not be checked.`);
  const summary = said.join(" ") || `None of ${all} is broken.`;
  const links = [...broken, ...unchecked];
  // Drawing the same again would take the focus away, and be read out again.
  if (shown === (shown = JSON.stringify([summary, links]))) return;
  byId("health-summary").textContent =
    `${summary} A link is watched once it is declared, confirmed or sure. This updates by itself.`;
  byId("broken").replaceChildren(...links.map(card));
}

function card(link) {
  const end = (table, columns) => [
    named(
      table
        .split("/")
        .pop()
        .replace(/\.(csv|tsv|parquet|jsonl?)$/i, ""),
    ),
    ".",
    named(columns.join(", ")),
  ];
  return element(
    "article",
    { className: "card" },
    element(
      "h3",
      { dir: "ltr" },
      end(link.child, link.child_columns),
      " → ",
      end(link.parent, link.parent_columns),
    ),
    quiet(link.problems.length ? brokenSince(link) : "Unchecked.", " In ", named(link.child), "."),
    listed([...(link.findings ?? []), ...(link.unchecked ? [link.unchecked] : [])]),
    element("a", { href: href({ view: "map", table: link.child }) }, "See it on the map"),
  );
}

setInterval(() => !byId("health").hidden && !document.hidden && !isWaiting && refresh(), PERIOD_MS);
