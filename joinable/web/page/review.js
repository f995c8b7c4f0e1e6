// The review view: one question at a time, answered by one key, with the map following.

import { href } from "./address.js";
import { ask, send, showError } from "./api.js";
import { act, decide, report, undo } from "./deciding.js";
import { brokenSince, heading, keptRows, listed, quiet, rivalItem, termsDetails, titled } from "./details.js";
import { byId, count, element, save } from "./dom.js";
import { mapOf, mapView } from "./explore.js";
import { drawAround, drawLevel, showPanel, showTools } from "./map.js";
import { endsOf, keyOf, sureness } from "./schema.js";

const skipped = new Set();
let actions = {};

export const refresh = mapView(async () => {
  actions = {};
  const { schema } = await mapOf();
  if (!schema.tables.size) return { schema };
  const { relationships: questions } = await ask("questions", {
    tables: namesOf(schema),
    limit: skipped.size + 1,
  });
  return { schema, questions };
}, show);

// The top folder has no name to give, so its tables and their parents are listed.
function namesOf({ source, tables }) {
  if (source) return source === "*" ? null : [source];
  return [...tables.values()].filter(({ columns }) => columns.length).map(({ table }) => table);
}

function show(schema, { questions }) {
  const link = questions.find((one) => !skipped.has(keyOf(one)));
  showTools(schema);
  if (link) drawAround(schema, link.child, link);
  else drawLevel(schema);
  actions = { u: undo };
  showPanel(
    link ? question(schema, link) : [ending(questions.length), otherSources(schema)],
    missingLink(schema),
    titled(
      "Keep the joins",
      quiet("The joins file lists the links and what each tolerates, to keep in git."),
      element("button", { onclick: download }, "Download the joins file"),
    ),
  );
}

function ending(left) {
  if (!left) return heading("No question is left");
  return [
    heading(`You skipped ${count(left, "question")}, and no other is left`),
    buttons(button("a", "Ask again", () => skipped.clear())),
  ];
}

function otherSources({ source, sources }) {
  if (source === "*" || sources.length < 2) return null;
  const everything = element("a", { href: href({ view: "review", source: "*" }) }, "Review everything");
  return element("p", {}, "That goes for the links within this source. ", everything);
}

function question(schema, link) {
  const rivals = (link.rivals ?? []).map((rival) => ({ ...link, ...rival }));
  // The question is whether any of these is the parent, so an answer to one of them bears on all.
  const undecided = [link, ...rivals].map((one) => ({ verdict: "forget", ...endsOf(one) }));
  const answer = (key, text, verdict, links) => {
    const decisions = links.map((one) => ({ verdict, ...endsOf(one), replaces: 0 }));
    const describe = () => [
      verdict === "confirm" ? "Confirmed " : "Rejected ",
      schema.arrow(links[0]),
      links.length > 1 && ` and ${count(links.length - 1, "rival")}`,
      ".",
    ];
    const mayWrite = document.body.classList.contains("may-write");
    return mayWrite && button(key, text, () => decide(decisions, describe, { undecided }));
  };
  const skip = () => {
    skipped.add(keyOf(link));
    report(["Skipped ", schema.arrow(link), "."]);
  };
  const standing = schema.links.find((one) => keyOf(one) === keyOf(link))?.standing;
  const isGone = link.problems.includes("missing");
  return [
    heading("Is this right? ", schema.arrow(link)),
    quiet(
      `${sureness(link)}. ${keptRows(schema, link)}`,
      link.settles > 1 && ` The answer bears on ${link.settles} columns of this name.`,
    ),
    link.problems.length > 0 &&
      element(
        "p",
        { className: "error" },
        [brokenSince(link), ...link.findings].join(" "),
        !isGone && " Yes accepts it as it is now.",
      ),
    buttons(
      !isGone && answer("y", "Yes", "confirm", [link]),
      answer("n", "No", "reject", [link]),
      button("s", "Skip", skip),
    ),
    titled("Why", listed(link.reasons)),
    titled(
      "Its rivals",
      listed(
        rivals.map((rival, at) => [
          rivalItem(schema, rival),
          " ",
          answer(String(at + 1), "This one", "confirm", [rival]),
        ]),
        "actions",
      ),
    ),
    rivals.length > 0 && buttons(answer("x", "None of them", "reject", [link, ...rivals])),
    standing && termsDetails(standing),
  ];
}

const buttons = (...children) => element("div", { className: "row actions" }, children);

function button(key, text, action) {
  actions[key] = action;
  return element(
    "button",
    { ariaKeyShortcuts: key, onclick: () => act(action, key) },
    element("kbd", { ariaHidden: "true" }, key),
    text,
  );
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
    const describe = ({ decisions: [made], undo: [before] }) => [
      "Added ",
      schema.arrow(made),
      before.verdict === "reject" && ", in place of its rejection",
      before.verdict === "confirm" && ", in place of its earlier confirmation",
      ".",
    ];
    act(() => decide([{ verdict: "confirm", ...ends }], describe));
  };
  const form = element(
    "form",
    { onsubmit },
    childLabel,
    parentLabel,
    quiet("Several columns are joined by commas."),
    buttons(element("button", {}, "Add the link")),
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
    save(file, "joins.yml");
  } catch (error) {
    showError(error);
  }
}

addEventListener("keydown", (event) => {
  const isTyping =
    event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey || event.repeat;
  if (location.hash.startsWith("#review") && !isTyping && Object.hasOwn(actions, event.key))
    act(actions[event.key], event.key);
});
