// Building the page. Text only ever becomes text nodes, so no name can turn into markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter((child) => child != null));
  return made;
}

export const number = (value) => Math.round(value).toLocaleString("en");
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

// Rounding never turns nearly all into all.
export const percent = (share) => `${share < 1 ? Math.min(99, Math.round(100 * share)) : 100}%`;

export function bar(share, mark) {
  const fill = element("div", { className: "fill" });
  fill.style.width = `${100 * Math.min(share, 1)}%`;
  const made = element("div", { className: "bar", ariaHidden: "true" }, fill);
  if (mark !== undefined) {
    made.appendChild(element("div", { className: "mark" })).style.left = `${100 * mark}%`;
  }
  return made;
}

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  const body = element("tbody", {}, rows.map((cells) => row("td", cells)));
  return element("table", {}, element("thead", {}, row("th", headings)), body);
}

export function showWarnings(id, warnings) {
  byId(id).replaceChildren(...warnings.map((warning) => element("li", {}, warning)));
}

export function onFiles(input, action) {
  const zone = input.closest(".drop");
  input.addEventListener("change", () => input.files.length && action([...input.files]));
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change"));
  });
}

export function debounced(action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, 150);
  };
}
