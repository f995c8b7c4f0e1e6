// Adding and removing tables. Questions are asked one at a time, and writes go in their answers' order.

import { call } from "./api.js";
import { byId, count, element, named, showWarnings } from "./dom.js";
import { queue } from "./turns.js";

const PAGE_TABLES = 500;
const [asking, adding, writing] = [queue(), queue(), queue()];
// The ids that this page has written through Kafka, which the index lists only later.
const written = new Set();
const underWay = new Set();
let [outcomes, warnings] = [[], []];

// All that overlaps in time is reported together, so that no outcome wipes another.
async function reported(activity, failure, task) {
  if (!underWay.size) [outcomes, warnings] = [[], []];
  const own = { activity };
  underWay.add(own);
  report();
  const error = await task().then(
    (outcome) => void outcomes.push(outcome),
    (error) => error,
  );
  if (error) warnings.push(`${failure} ${error.message}`);
  underWay.delete(own);
  report();
  if (error) byId("tables-warnings").scrollIntoView({ block: "nearest" });
}

function report() {
  const [first, ...waiting] = underWay;
  const busy = first ? [`${first.activity}${waiting.length ? `, with ${waiting.length} more to do` : ""} …`] : [];
  byId("tables-summary").textContent = [...outcomes, ...busy].join(" ");
  showWarnings("tables-warnings", warnings);
}

// Gives the value of the chosen pair of a text and a value, or nothing if the dialog is closed.
const choose = (question, choices) =>
  asking(() => {
    const dialog = byId("question");
    // The second click of a double one would land on the next question.
    const onclick = (event) => event.detail < 2;
    const buttons = choices.map(([text, value]) => element("button", { value, onclick }, text));
    dialog.replaceChildren(
      element("p", { id: "question-text" }, question),
      element("form", { method: "dialog", className: "row" }, buttons),
    );
    dialog.returnValue = "";
    dialog.showModal();
    return new Promise((done) =>
      dialog.addEventListener("close", () => done(dialog.returnValue), { once: true }),
    );
  });

const write = (method, id, body) => writing(() => call(method, `tables/${encodeURIComponent(id)}`, { body }));

// `changed` gets the server's reply.
export async function remove(table, changed) {
  const choices = [
    ["Keep it", ""],
    ["Remove it", table],
  ];
  if (!(await choose(["Remove ", named(table), " from the index?"], choices))) return;
  byId("tables-title").focus({ preventScroll: true });
  await reported(`Removing ${table}`, `${table} was not removed.`, async () => {
    changed(await write("DELETE", table));
    written.delete(table);
    return `Removed ${table}.`;
  });
}

// The ids under which files of this name are indexed. That of a workbook leaves out its sheets.
async function namesakesOf(name) {
  const ids = [...written];
  for (let after = ""; after !== null; ) {
    const page = await call("GET", "tables", { query: { contains: name, after, limit: PAGE_TABLES } });
    ids.push(...page.tables.map(({ table }) => table));
    after = page.next;
  }
  const starts = ids.map((id) => `/${id}/`.indexOf(`/${name}/`));
  return [...new Set(ids.flatMap((id, at) => (starts[at] < 0 ? [] : [id.slice(0, starts[at] + name.length)])))];
}

async function idFor(name) {
  const taken = await namesakesOf(name);
  if (!taken.length) return { id: name };
  let free = name;
  for (let n = 2; (await namesakesOf(free)).includes(free); n += 1)
    free = name.replace(/(\.[^]*)?$/, (ending) => ` (${n})${ending}`);
  const choices = [["Skip it", ""], ...taken.map((id) => [`Replace ${id}`, id]), [`Add it as ${free}`, free]];
  const id = await choose(["A table from a file named ", named(name), " is indexed already."], choices);
  return { id, replaces: taken.includes(id) };
}

// A file waits for those before it, since one of them may take its name.
export function add({ name, bytes }, changed) {
  const upload = async () => {
    const { id, replaces } = await idFor(name);
    if (!id) return `Skipped ${name}.`;
    const reply = await write("PUT", id, bytes);
    if (reply.applied === null) written.add(id);
    warnings.push(...reply.tables.flatMap((one) => one.warnings.map((warning) => `${one.table}: ${warning}`)));
    changed(reply);
    const columns = reply.tables.flatMap((one) => one.columns);
    return `${replaces ? "Replaced" : "Added"} ${id}, with ${count(columns.length, "column")}.`;
  };
  return reported(`Reading ${name}`, `Skipped ${name}.`, () => adding(upload));
}
