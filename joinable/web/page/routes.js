// What a join would add from a table that a search has found, and the command that does it.

import { bar, byId, copyButton, element, named, number, percent, present } from "./dom.js";
import { mayJoin, tickBox } from "./joining.js";

const SHOWN_COLUMNS = 12;

export const addsColumns = ({ row_coverage: share, needs, columns }) =>
  Boolean(columns?.length && (share || needs?.length));

const listOf = (items, mark = ", ") => items.map((item, at) => [at > 0 && mark, item]);
const code = (text) => element("code", {}, named(text));

// Rounding never turns a little into none.
export function rowsFilled({ row_coverage: share, rows_exact: isExact }) {
  const said = `${isExact ? "" : "about "}${percent(Math.max(share, 0.01))}`;
  return (
    share > 0 && element("div", { className: "filled" }, element("strong", {}, said), " of your rows", bar(share))
  );
}

export function routeDetails(match) {
  const { route, via, via_columns: crossed, needs = [] } = match;
  return [
    element(
      "p",
      {},
      "Joins on ",
      listOf(route.map(code)),
      via && [", through ", named(via), " (", listOf(crossed.map(named), " to "), ")"],
      needs.length > 0 && [", once you choose one ", listOf(needs.map(code), " and one ")],
      ".",
    ),
    brought(match),
  ];
}

function brought(match) {
  const isTicking = mayJoin();
  const items = (columns) =>
    isTicking ? columns.map((column) => tickBox(match, column)) : listOf(columns.map(named));
  const [first, rest] = [match.columns.slice(0, SHOWN_COLUMNS), match.columns.slice(SHOWN_COLUMNS)];
  const legend = element("legend", { className: "quiet" }, "Tick what it should bring");
  const more = element(
    "details",
    {},
    element("summary", {}, `and ${number(rest.length)} more`),
    element(isTicking ? "div" : "p", { className: isTicking ? "ticks" : "" }, items(rest)),
  );
  return [
    isTicking
      ? element("fieldset", { className: "ticks" }, legend, items(first))
      : element("p", {}, "Brings ", items(first), rest.length ? "" : "."),
    rest.length > 0 && more,
  ];
}

export function showCommand(result) {
  const shown = element("pre", {}, result?.command);
  const advice = element("span", { className: "grow" }, "To add the columns of the best, run this beside the index:");
  const parts = present([
    Boolean(result?.command) && [
      element("div", { className: "row" }, advice, copyButton(shown, "Copy the command")),
      shown,
    ],
    Boolean(result?.tables.some(addsColumns)) &&
      element(
        "p",
        { className: "quiet" },
        mayJoin()
          ? "You can tick columns of one table or several below, and download your table with them."
          : [
              "This server gives out no rows, so get them with ",
              element("code", {}, "joinable join"),
              ". To tick columns and download them here, start it with ",
              element("code", {}, "--allow-rows"),
              ".",
            ],
      ),
  ]);
  byId("command").replaceChildren(...parts);
  byId("command").hidden = !parts.length;
}
