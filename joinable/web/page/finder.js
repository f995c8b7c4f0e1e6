// The box that finds a table, by a part of its name or by what it is about.

import { byId, debounced, element, named, number, present } from "./dom.js";
import { onMap, sourceTitle } from "./schema.js";

const MOST_COLUMNS = 3;

// `suggest` takes a text, and gives some `tables` and the number of `more` that have it in their names.
// `among` says where it looks.
export function findWith(suggest, among) {
  const [input, list] = [byId("find"), byId("found")];
  let turns = 0;
  const offer = (items) => list.replaceChildren(...present(items).map((item) => element("li", {}, item)));
  function close() {
    turns += 1;
    offer([]);
  }
  // Says whether the list now answers what is in the box.
  async function update() {
    const [turn, text] = [++turns, input.value.trim()];
    const items = text ? await suggest(text).then((found) => foundItems(found, among), (error) => [error.message]) : [];
    if (turn === turns) offer(items);
    return turn === turns;
  }
  let isAwaited = false;
  const soon = debounced(() => isAwaited && update(), 100);
  input.addEventListener("input", () => {
    isAwaited = true;
    soon();
  });
  byId("finder").addEventListener("keydown", async (event) => {
    const stops = [input, ...list.querySelectorAll("a")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      stops[stops.indexOf(event.target) + step]?.focus();
    } else if (event.key === "Escape") {
      isAwaited = false;
      close();
      input.focus();
    } else if (event.key === "Enter" && event.target === input && !event.isComposing) {
      // The list may still be that of an earlier text.
      isAwaited = false;
      if (await update()) list.querySelector("a")?.click();
    }
  });
  addEventListener("click", ({ target }) => {
    const isChosen = target.closest("#found a");
    if (isChosen) input.value = "";
    if (isChosen || !target.closest("#finder")) setTimeout(close);
  });
}

function foundItems({ tables, more }, among) {
  if (!tables.length) return [`No table in ${among} has that in its name or its columns.`];
  const items = tables.map(({ table, label, source, columns = [] }) => {
    const about = [
      source !== undefined && sourceTitle(source),
      columns.length > 0 && `has ${columns.slice(0, MOST_COLUMNS).join(", ")}`,
    ].filter(Boolean);
    const note = about.length > 0 && element("small", {}, named(about.join(": ")));
    return element("a", { href: onMap({ table }), title: table }, named(label), " ", note);
  });
  return [...items, more > 0 && `And ${number(more)} more. Type on to narrow them.`];
}
