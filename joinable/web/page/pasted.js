// Reading pasted text as values. A comma may part two values, or belong to one.

// One number or date, in which a comma parts nothing.
const ONE_FIGURE = /^(-?[\d.]+,\d+|-?\d{1,3}(,\d{2,3})+\.\d+|\p{L}+\.? \d\d?, \d{4})$/u;
const BRACKETED = /^\[[^]*\]$|^\([^]*\)$|^\{[^]*\}$/;
const QUOTED = String.raw`"(?:""|\\.|[^"\n])*"|'(?:''|\\.|[^'\n])*'|“[^”\n]*”|‘[^’\n]*’`;
const ITEM = new RegExp(String.raw` *(?:(${QUOTED}) *(?=[,;\t\n]|$)|([^,;\t\n]+))`, "g");

const tidied = (values) => [...new Set(values.map((one) => one.trim()).filter(Boolean))];

function unquoted(text) {
  const [quote, inner] = [text[0], text.slice(1, -1)];
  return inner.replaceAll(quote + quote, quote).replace(/\\(["'\\])/g, "$1");
}

// As a list of CSV, JSON, SQL or Python has them.
function items(text) {
  const list = BRACKETED.test(text) ? text.slice(1, -1) : text;
  return tidied([...list.matchAll(ITEM)].map(([, quoted, bare]) => (quoted ? unquoted(quoted) : bare)));
}

// The one or two lists of values that the text may mean, the likelier first.
export function readingsOf(text) {
  const lines = tidied(text.split(/[\n\t]/));
  if (!lines.length) return [];
  const listed = items(text.trim());
  if (!listed.length || listed.join("\n") === lines.join("\n") || lines.every((one) => ONE_FIGURE.test(one)))
    return [lines];
  return lines.length === 1 || lines.every((one) => /[,;"'”’]/.test(one)) ? [listed, lines] : [lines, listed];
}
