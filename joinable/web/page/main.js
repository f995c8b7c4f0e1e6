// Switching between the views, each of which has a `refresh`.

import { showError } from "./api.js";
import { byId } from "./dom.js";
import * as relationships from "./relationships.js";
import * as search from "./search.js";
import * as similar from "./similar.js";
import * as status from "./status.js";
import * as tables from "./tables.js";

const views = { search, relationships, similar, tables, status };

function show() {
  const asked = location.hash.slice(1);
  const current = Object.hasOwn(views, asked) ? asked : "search";
  for (const name of Object.keys(views)) {
    byId(name).hidden = name !== current;
    document.querySelector(`nav a[href="#${name}"]`).ariaCurrent = name === current ? "page" : null;
  }
  showError(null);
  views[current].refresh();
  return current;
}

addEventListener("hashchange", () => byId(`${show()}-title`).focus());
// A file that misses its target must not replace the page.
for (const kind of ["dragover", "drop"]) addEventListener(kind, (event) => event.preventDefault());
byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value.trim());
  byId("key").value = "";
  byId("key-form").hidden = true;
  byId(`${show()}-title`).focus();
});
show();
