// The paths view: the ways between two tables, on the map, with their warnings and SQL.

import { go, href, place } from "./address.js";
import { ask } from "./api.js";
import { dialectChoice, heading, listed, queryDetails, quiet, titled } from "./details.js";
import { count, element, forPage, named } from "./dom.js";
import { mapView } from "./explore.js";
import { drawLevel, drawTables, setControls, showPanel, showTools } from "./map.js";

export const refresh = mapView(async (schema) => {
  const { from, to, via, dialect = null } = place();
  const id = (name) => schema.idOf(name) ?? name;
  if (!from || !to) return {};
  const asked = { start: id(from), end: id(to), via: via ? [id(via)] : null, dialect };
  return ask("join-paths", asked).catch((error) => ({ error }));
}, show);

function show(schema, { paths, error }) {
  const at = place();
  const chosen = paths?.[at.path] ?? paths?.[0];
  showTools(schema);
  if (chosen) drawPaths(schema, paths, chosen);
  else drawLevel(schema);
  const item = (path, index) => {
    const route = path.tables.map((id, step) => [
      step > 0 && (path.steps[step - 1].direction === "to-parent" ? " → " : " ← "),
      named(schema.label(id)),
    ]);
    const anchor = element(
      "a",
      { href: href({ ...at, path: index }), dir: "ltr", ariaCurrent: path === chosen ? "true" : null },
      route,
    );
    return [anchor, path.repeats_rows && [" ", element("small", { className: "doubtful" }, "repeats rows")]];
  };
  showPanel(
    heading("How do two tables join?"),
    form(schema, at),
    error && element("p", { className: "error", role: "alert" }, forPage(error.message)),
    paths?.length === 0 && element("p", {}, "No path leads from one to the other."),
    chosen && [
      titled(
        count(paths.length, "path"),
        paths.length > 1 && quiet("Different paths give different rows."),
        listed(paths.map(item), "paths"),
      ),
      titled(
        "Steps",
        listed(chosen.steps.map((step) => schema.arrow(step))),
        listed(chosen.warnings, "warnings"),
      ),
      queryDetails(
        chosen,
        dialectChoice(at.dialect ?? chosen.steps[0].dialect, (dialect) => go({ ...at, dialect })),
      ),
    ],
  );
}

function form(schema, at) {
  const fields = { from: "From", to: "To", via: "Through, if you like" };
  const inputs = Object.keys(fields).map((name) => {
    const value = at[name] ? schema.label(at[name]) : "";
    const input = element("input", {
      name,
      value,
      required: name !== "via",
      autocomplete: "off",
      dir: "auto",
    });
    input.setAttribute("list", "all-tables");
    return input;
  });
  const onsubmit = (event) => {
    event.preventDefault();
    const chosen = Object.fromEntries(inputs.map(({ name, value }) => [name, value.trim() || null]));
    go({ view: "paths", source: at.source, dialect: at.dialect, ...chosen });
  };
  const names = element(
    "datalist",
    { id: "all-tables" },
    [...schema.tables.values()].map(({ label }) => new Option(label)),
  );
  return element(
    "form",
    { onsubmit },
    inputs.map((input) => element("label", {}, fields[input.name], input)),
    names,
    element("button", {}, "Find paths"),
  );
}

// Each table stands as far down as it comes late in any path.
function drawPaths(schema, paths, chosen) {
  const [start, end] = [chosen.tables[0], chosen.tables.at(-1)];
  const depths = new Map();
  for (const { tables } of paths)
    tables.slice(1, -1).forEach((id, at) => depths.set(id, Math.max(depths.get(id) ?? 0, at)));
  const between = Map.groupBy(
    [...depths.keys()].sort((a, b) => depths.get(a) - depths.get(b)),
    (id) => depths.get(id),
  );
  const layers = [[start], ...between.values(), start === end ? [] : [end]];
  drawTables(
    schema,
    layers,
    paths.flatMap((path) => path.steps),
    { marked: chosen.steps },
  );
  setControls("The chosen path is drawn bold.");
}
