// Building the page. Text only ever becomes text nodes, so no name can turn into markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...present(children));
  return made;
}

export function shape(kind, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Nested lists are flattened, and what stands for nothing is left out.
export const present = (children) =>
  children.flat(Infinity).filter((child) => child != null && child !== false);

// A user's name. It breaks between its words, and its direction does not turn the text around it.
export function named(text) {
  const words = text.split(/(?<=[_./-])|(?<=\p{Ll})(?=\p{Lu})/u);
  return element(
    "bdi",
    {},
    words.map((word, at) => [at > 0 && element("wbr"), word]),
  );
}

// The server's advice on options is meant for the command line.
export const forPage = (message) =>
  message
    .split(/(?<=\.) (?=[A-Z])/)
    .filter((sentence) => !/(^|\s)--[a-z]/.test(sentence))
    .join(" ") || message.replace(/[;,:]?[^;,:]*\s--[a-z].*/, ".");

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
  const row = (tag, cells) =>
    element(
      "tr",
      {},
      cells.map((cell) => element(tag, {}, cell)),
    );
  const body = element(
    "tbody",
    {},
    rows.map((cells) => row("td", cells)),
  );
  return element("table", {}, element("thead", {}, row("th", headings)), body);
}

export function copyButton(code, text) {
  const copy = element("button", {}, text);
  // Without HTTPS there is no clipboard, and the text is selected for the user to copy.
  copy.onclick = async () => {
    getSelection().selectAllChildren(code);
    const isCopied = await navigator.clipboard?.writeText(code.textContent).then(
      () => true,
      () => false,
    );
    copy.textContent = isCopied ? "Copied" : "Selected, to copy";
  };
  return copy;
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

export function showWarnings(id, warnings) {
  byId(id).replaceChildren(...warnings.map((warning) => element("li", {}, forPage(warning))));
}

export function debounced(action, waitMs = 150) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, waitMs);
  };
}
