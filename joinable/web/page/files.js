// Taking files from a chooser or a drop, and asking which sheet of one is meant.

import { showError } from "./api.js";
import { byId } from "./dom.js";
import { queue } from "./turns.js";

// Each file is read at once, so that editing it afterwards cannot fail a later request.
async function read(file) {
  try {
    return { name: file.name, bytes: await file.arrayBuffer() };
  } catch {
    throw new Error(
      `${file.name} cannot be read. It is a folder, or has changed since it was chosen. Choose a file again.`,
    );
  }
}

export function onFiles(input, action) {
  const zone = input.closest(".drop");
  const inTurn = queue(); // A small file must not overtake a large one that was chosen before it.
  const take = ([...files]) => {
    if (files.length) inTurn(() => Promise.all(files.map(read))).then(action, showError);
    input.value = "";
  };
  input.addEventListener("change", () => take(input.files));
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    const folder = [...event.dataTransfer.items]
      .map((item) => item.webkitGetAsEntry())
      .find((entry) => entry?.isDirectory);
    if (folder) showError(new Error(`${folder.name} is a folder. Drop the files that are in it.`));
    else take(event.dataTransfer.files);
  });
}

export function offerSheets(id, sheets = []) {
  byId(id).replaceChildren(...sheets.map((sheet) => new Option(sheet)));
  byId(`${id}-label`).hidden = !sheets.length;
}

// Where the file turns out to have several sheets, they are offered, and the first is taken.
export async function withSheet(id, request) {
  const chosen = () => (byId(id).value ? { sheet: byId(id).value } : {});
  try {
    return await request(chosen());
  } catch (error) {
    if (!error.choices || byId(id).value) throw error;
    offerSheets(id, error.choices);
    return request(chosen());
  }
}
