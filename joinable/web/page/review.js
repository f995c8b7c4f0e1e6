// The review view: one question at a time, answered by one key, with the map following.

import { ask, send, showError } from "./api.js";
import { heading, keptRows, listed, quiet, rivalItem, titled } from "./details.js";
import { byId, count, element } from "./dom.js";
import { decide, mapView } from "./explore.js";
import { drawAround, drawLevel, showPanel, showTools } from "./map.js";
import { endsOf, keyOf, sureness } from "./schema.js";

const answers = []; // The decisions of each answer so far.
const skipped = new Set();
let actions = {};
let done = "";

export const refresh = mapView(async ({ source }) => {
  actions = {};
  const { relationships } = await ask("questions", {
    tables: source && source !== "*" ? [source] : null,
    limit: skipped.size + 1,
  });
  return relationships.find((link) => !skipped.has(keyOf(link)));
}, show);

function show(schema, link) {
  showTools(schema);
  if (link) drawAround(schema, link.child, link);
  else drawLevel(schema);
  const undo = answers.length > 0 && button("u", "Undo", takeBack);
  showPanel(
    element("p", { className: "quiet", role: "status" }, done),
    link
      ? question(schema, link, undo)
      : [heading("No question is left"), element("div", { className: "row writing" }, undo)],
    missingLink(schema),
    titled(
      "Keep the joins",
      quiet("The joins file lists the links and what each tolerates, to keep in git."),
      element("button", { onclick: download }, "Download the joins file"),
    ),
  );
}

function question(schema, link, undo) {
  const rivals = (link.rivals ?? []).map((rival) => ({ ...link, ...rival }));
  const say = (verdict, links) => () =>
    answer(
      links.map((one) => ({ verdict, ...endsOf(one) })),
      `${verdict === "confirm" ? "Confirmed" : "Rejected"} ${count(links.length, "link")}.`,
    );
  const skip = async () => {
    skipped.add(keyOf(link));
    done = "Skipped.";
  };
  return [
    heading("Is this right? ", schema.arrow(link)),
    quiet(
      `${sureness(link)}. ${keptRows(link)}`,
      link.settles > 1 && ` The answer bears on ${link.settles} columns of this name.`,
    ),
    element(
      "div",
      { className: "row writing" },
      button("y", "Yes", say("confirm", [link])),
      button("n", "No", say("reject", [link])),
      button("s", "Skip", skip),
      undo,
    ),
    titled("Why", listed(link.reasons)),
    titled(
      "Its rivals",
      listed(
        rivals.map((rival, at) => [
          rivalItem(schema, rival),
          " ",
          button(String(at + 1), "This one", say("confirm", [rival])),
        ]),
      ),
    ),
    rivals.length > 0 && button("x", "None of them", say("reject", [link, ...rivals])),
  ];
}

function button(key, text, action) {
  actions[key] = action;
  return element(
    "button",
    { className: "writing", ariaKeyShortcuts: key, onclick: () => act(actions[key]) },
    element("kbd", { ariaHidden: "true" }, key),
    text,
  );
}

// While one answer is under way no key does anything, so none is taken for the next question's.
async function act(action) {
  if (!action || !document.body.classList.contains("may-write")) return;
  const before = actions;
  actions = {};
  showError(null);
  try {
    await action();
    await refresh();
    byId("map-title")?.focus({ preventScroll: true });
  } catch (error) {
    actions = before;
    showError(error);
  }
}

async function answer(decisions, said) {
  answers.push(await decide(decisions));
  done = said;
}

async function takeBack() {
  await decide(answers.at(-1).map((one) => ({ verdict: "forget", ...endsOf(one) })));
  answers.pop();
  done = "Took back the last answer.";
}

function missingLink(schema) {
  const columns = () =>
    [...schema.tables.values()].flatMap(({ label, columns }) =>
      columns.map(({ column }) => new Option(`${label}.${column}`)),
    );
  const field = (text) => {
    const input = element("input", { required: true, autocomplete: "off", dir: "auto" });
    input.setAttribute("list", "all-columns");
    return [input, element("label", {}, text, input)];
  };
  const [[child, childLabel], [parent, parentLabel]] = [
    "The column, as orders.customer_id",
    "The key that it refers to",
  ].map(field);
  const onsubmit = (event) => {
    event.preventDefault();
    const ends = { child: child.value, child_columns: [], parent: parent.value, parent_columns: [] };
    act(() => answer([{ verdict: "confirm", ...ends }], "Added the link."));
  };
  const form = element(
    "form",
    { onsubmit },
    childLabel,
    parentLabel,
    quiet("Several columns are joined by commas."),
    element("button", {}, "Add the link"),
  );
  const ontoggle = () =>
    byId("all-columns") ?? form.append(element("datalist", { id: "all-columns" }, columns()));
  return element(
    "details",
    { className: "writing", ontoggle },
    element("summary", {}, "Add a missing link"),
    form,
  );
}

async function download() {
  try {
    const file = await (await send("GET", "relationships", { query: { format: "yaml" } })).blob();
    const href = URL.createObjectURL(file);
    element("a", { href, download: "joins.yml" }).click();
    URL.revokeObjectURL(href);
  } catch (error) {
    showError(error);
  }
}

byId("map").addEventListener("keydown", (event) => {
  const isTyping =
    event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey || event.repeat;
  if (location.hash.startsWith("#review") && !isTyping && Object.hasOwn(actions, event.key))
    act(actions[event.key]);
});
