// The map in a file of its own, which holds all that it shows.

import { queryDetails } from "./details.js";
import { byId } from "./dom.js";
import { showMap } from "./map.js";
import { Schema } from "./schema.js";

const saved = new Schema({ ...JSON.parse(byId("data").textContent), sources: [] });
const showSaved = () => showMap(saved, { table: () => [], link: (link) => queryDetails(link.query) });

byId("map").hidden = !saved.tables.size;
if (saved.tables.size) showSaved();
else byId("map").after("Nothing is indexed yet.");
addEventListener("hashchange", () => {
  showSaved();
  byId("map-title").focus({ preventScroll: true });
});
