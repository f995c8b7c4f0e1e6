// The paths view: the ways between two tables, on the map, with their warnings and SQL.

import { amend, go, href, place } from "./address.js";
import { ask } from "./api.js";
import { dialectChoice, heading, listed, queryDetails, quiet, titled } from "./details.js";
import { count, debounced, element, forPage, named } from "./dom.js";
import { mapOf, mapView, suggestedTables } from "./explore.js";
import { drawLevel, drawTables, setControls, showPanel, showTools } from "./map.js";
import { keyOf } from "./schema.js";

export const refresh = mapView(async () => {
  const { from, to, via, dialect = null } = place();
  const asked = { start: from, end: to, via: via ? [via] : null, dialect };
  const reply = from && to ? await ask("join-paths", asked).catch((error) => ({ error })) : {};
  return { ...reply, ...(await mapOf(reply.paths?.[0]?.tables[0])) };
}, show);

function show(schema, { paths, error, no_link: why }) {
  const chosen = paths?.[place().path] ?? paths?.[0];
  // A short name may come to mean another table, so the address gets the ids.
  if (chosen) amend({ from: chosen.tables[0], to: chosen.tables.at(-1) });
  const at = place();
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
      distinctSteps(path, paths).map((step) => [" ", element("small", {}, "by ", stepText(schema, step))]),
    );
    return [anchor, " ", remark(path)];
  };
  showPanel(
    heading("How do two tables join?"),
    form(schema, at),
    error && element("p", { className: "error", role: "alert" }, forPage(error.message)),
    paths?.length === 0 && [
      element("p", {}, "No path leads from one to the other."),
      why && quiet(forPage(why.explanation)),
    ],
    chosen && [
      titled(
        count(paths.length, "path"),
        paths.length > 1 && quiet("Different paths give different rows."),
        listed(paths.map(item), "paths"),
      ),
      titled(
        "Steps",
        listed(chosen.steps.map((step) => stepText(schema, step))),
        listed(chosen.warnings, "warnings"),
      ),
      queryDetails(
        chosen,
        dialectChoice(at.dialect ?? chosen.steps[0].dialect, (dialect) => go({ ...at, dialect })),
      ),
    ],
  );
}

const stepText = (schema, step) => [
  schema.arrow(step),
  step.filter && [" if ", named(step.filter.column), " is ", named(String(step.filter.value))],
];

// The steps that tell a path from the others through the same tables.
function distinctSteps(path, paths) {
  const twins = paths.filter((other) => JSON.stringify(other.tables) === JSON.stringify(path.tables));
  return path.steps.filter((step, at) => twins.some((twin) => keyOf(twin.steps[at]) !== keyOf(step)));
}

function remark(path) {
  const said = (className, text) => element("small", { className }, text);
  if (path.returns_rows === false) return said("broken", "returns no rows");
  if (path.empty_step !== undefined) return said("doubtful", "may return no rows");
  return path.repeats_rows && said("doubtful", "repeats rows");
}

function form(schema, at) {
  const fields = { from: "From", to: "To", via: "Through, if you like" };
  const names = element("datalist", { id: "all-tables" });
  const inputs = Object.keys(fields).map((name) => {
    const input = element("input", {
      name,
      defaultValue: at[name] ? schema.label(at[name]) : "",
      required: name !== "via",
      autocomplete: "off",
      dir: "auto",
      oninput: debounced(() => complete(input, names)),
    });
    input.setAttribute("list", names.id);
    return input;
  });
  // A label that was left as it is still stands for its table, whichever others have that name.
  const typed = ({ name, value, defaultValue }) => (value === defaultValue ? at[name] : value.trim()) || null;
  const onsubmit = (event) => {
    event.preventDefault();
    const chosen = Object.fromEntries(inputs.map((input) => [input.name, typed(input)]));
    go({ view: "paths", source: at.source, dialect: at.dialect, ...chosen });
  };
  return element(
    "form",
    { onsubmit },
    inputs.map((input) => element("label", {}, fields[input.name], input)),
    names,
    element("button", {}, "Find paths"),
  );
}

// The form works without these, so a failure to get them is not reported.
async function complete(input, names) {
  const text = input.value.trim();
  const found = text && (await suggestedTables(text).catch(() => null));
  if (found && text === input.value.trim())
    names.replaceChildren(...found.tables.map(({ table, label }) => new Option(label, table)));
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
