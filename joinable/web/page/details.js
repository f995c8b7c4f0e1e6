// What the panel beside the map says of a table, a link and a query.

import { copyButton, count, element, named, number, percent } from "./dom.js";
import { kindOf, onMap, sureness } from "./schema.js";

const DIALECTS = {
  duckdb: "DuckDB",
  postgres: "PostgreSQL",
  mysql: "MySQL",
  sqlite: "SQLite",
  snowflake: "Snowflake",
  bigquery: "BigQuery",
  databricks: "Databricks",
  redshift: "Redshift",
  trino: "Trino",
  tsql: "SQL Server",
};

export const heading = (...children) => element("h2", { id: "map-title", tabIndex: -1 }, children);
export const quiet = (...children) => element("p", { className: "quiet" }, children);
export const listed = (items, className = "") =>
  items.length > 0 &&
  element(
    "ul",
    { className },
    items.map((item) => element("li", {}, item)),
  );
export const titled = (title, ...children) =>
  children.flat().some(Boolean) && [element("h3", {}, title), children];

export function tableLink(schema, id) {
  return element("a", { href: onMap({ table: id }) }, named(schema.label(id)));
}

export function linkItem(schema, link) {
  const kind = kindOf(link);
  const anchor = element("a", { href: onMap({ table: link.child, link: link.id }) }, schema.arrow(link));
  return [anchor, kind !== "likely" && [" ", element("small", { className: kind }, kind)]];
}

export function tableDetails(schema, id) {
  const { rows, columns, keys, empty_columns: empty = [], label, links_left_out: lacking } = schema.tables.get(id);
  const links = schema.linksOf(id);
  const [up, down] = [links.filter((link) => link.child === id), links.filter((link) => link.child !== id)];
  const [inKey, refers] = [keys[0]?.columns ?? [], up.flatMap((link) => link.child_columns)];
  const row = ({ column, type, size }) => {
    const roles = [inKey.includes(column) && "key", refers.includes(column) && "refers"].filter(Boolean);
    const cells = [[named(column), " ", element("small", {}, roles.join(", "))], named(type), number(size)];
    return element(
      "tr",
      {},
      cells.map((cell) => element("td", {}, cell)),
    );
  };
  const head = element(
    "tr",
    {},
    ["Column", "Type", "Values"].map((text) => element("th", {}, text)),
  );
  const first = schema.shownAs(id);
  const editions = [first, ...(schema.editions.get(first) ?? []).map((one) => one.table)].filter(
    (one) => one !== id,
  );
  return [
    heading(named(label)),
    quiet(
      label !== id && [named(id), ". "],
      columns.length ? rows !== null && `${count(rows, "row")}.` : "It is no longer indexed.",
    ),
    titled("It refers to", listed(up.map((link) => linkItem(schema, link)))),
    titled("These refer to it", listed(down.map((link) => linkItem(schema, link)))),
    lacking > 0 && quiet(`This excerpt leaves out ${number(lacking)} of its links.`),
    !links.length && !lacking && quiet("No link leads from it or to it."),
    columns.length > 0 &&
      titled(
        "Columns",
        element(
          "table",
          { className: "columns" },
          element("thead", {}, head),
          element("tbody", {}, columns.map(row)),
        ),
      ),
    empty.length > 0 && quiet("Empty in every row: ", named(empty.join(", "))),
    titled("Other editions and copies", listed(editions.map((one) => tableLink(schema, one)))),
  ];
}

// The share of all the child's rows that an inner join keeps, and why it loses the others.
export function keptRows(schema, link) {
  const { row_coverage: matched, child_columns: key, filter, nesting } = link;
  if (matched === null) return "How many rows a join keeps is not known.";
  const about = link.rows_exact && !link.sampled ? "" : "about ";
  const { rows, columns = [] } = schema.tables.get(link.child) ?? {};
  const nulls = key.map((name) => columns.find(({ column }) => column === name)?.nulls ?? null);
  if (filter || nesting || !rows || nulls.includes(null)) {
    const picked = filter ? `the rows whose ${filter.column} is ${filter.value}` : "the rows that have a key";
    const keys = nesting ? "their keys" : "those";
    return `A join takes only ${picked}, and finds a parent for ${about}${percent(matched)} of ${keys}.`;
  }
  const empty = Math.max(...nulls) / rows;
  // Several columns may be empty in different rows, and a row may have no version of its time.
  const isBound = nulls.filter(Boolean).length > 1 || link.has_placeholders || link.window;
  const share = (part) => (part < 0.01 ? "under 1%" : percent(part));
  const kept = (1 - empty) * matched;
  return [
    `A join keeps ${isBound ? "at most " : about}${kept > 0 ? share(kept) : "none"} of the rows.`,
    empty > 0 && `The key is empty in ${nulls.filter(Boolean).length > 1 ? "at least " : ""}${share(empty)}.`,
    empty > 0 && matched < 1 && `Of the others, ${share(1 - matched)} find no parent.`,
  ]
    .filter(Boolean)
    .join(" ");
}

const timeOf = (ms) => new Date(ms).toLocaleString("en", { dateStyle: "medium", timeStyle: "medium" });

export const brokenSince = ({ broken_since_ms: since }) =>
  since ? `Broken since ${timeOf(since)}.` : "Broken.";

export function decisionDetails({ verdict, by, decided_ms: decided, note }) {
  if (!verdict) return [];
  const who = by === "assistant" ? "an assistant" : "a person";
  return [
    quiet(`${verdict === "confirm" ? "Confirmed" : "Rejected"} by ${who} on ${timeOf(decided)}.`),
    Boolean(note) && element("p", {}, "Note: ", element("bdi", {}, note)),
  ];
}

export const termsDetails = (standing) =>
  titled("Its terms", listed(standing.terms ?? []), decisionDetails(standing));

// The rows at fault of a broken link: how many there are, and the query that lists them.
export function evidenceDetails(names, { evidence = [] }) {
  return evidence.map(({ table, rows, sql, no_sql: why, dialect }) => {
    const some = rows === null ? "Rows" : count(rows, "row");
    const fault = [some, " of ", named(names.label(table)), " at fault"];
    if (!sql) return element("p", {}, rows !== null && [fault, ". "], why);
    const code = element("pre", {}, sql);
    return element(
      "details",
      {},
      element("summary", {}, fault, ": the query"),
      element(
        "div",
        { className: "row" },
        copyButton(code, "Copy the query"),
        element("small", {}, DIALECTS[dialect] ?? dialect),
      ),
      code,
    );
  });
}

export function rivalItem(schema, rival) {
  return [schema.end(rival.parent, rival.parent_columns), `, ${sureness(rival)}`];
}

export function linkDetails(schema, link) {
  const state = { declared: "The database declares it", confirmed: "Confirmed", inferred: sureness(link) }[
    link.status
  ];
  return [
    heading(schema.arrow(link)),
    quiet([state, link.kind, ...link.qualifiers].join(", "), "."),
    link.problems.length > 0 &&
      element("p", { className: "error" }, [brokenSince(link), ...link.findings].join(" ")),
    evidenceDetails(schema, link),
    !link.problems.includes("missing") && element("p", {}, keptRows(schema, link)),
    termsDetails(link.standing),
    titled("Why", listed(link.reasons)),
    titled("Its rivals", listed((link.rivals ?? []).map((rival) => rivalItem(schema, rival)))),
    element(
      "p",
      {},
      "Go to ",
      tableLink(schema, link.child),
      link.parent !== link.child && [" or ", tableLink(schema, link.parent)],
      ".",
    ),
  ];
}

export function dialectChoice(current, choose) {
  const options = Object.entries(DIALECTS).map(
    ([name, title]) => new Option(title, name, false, name === current),
  );
  const select = element("select", { id: "dialect", onchange: () => choose(select.value) }, options);
  return element("label", { className: "check" }, "For", select);
}

export function queryDetails({ sql, no_sql: why, caveats }, choice) {
  const code = element("pre", {}, sql);
  return titled(
    "SQL",
    element("div", { className: "row" }, choice, Boolean(sql) && copyButton(code, "Copy the SQL")),
    sql ? code : element("p", {}, why),
    listed(caveats ?? [], "warnings"),
  );
}
