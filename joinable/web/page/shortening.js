// Cutting long names to the size of a box, so that they still differ.

export const NAME_CHARS = 34;

// A name keeps its two ends. Where those are another's too, it keeps the places where the two part.
export function shortened(names) {
  const spelled = names.map((name) => [...name]);
  const usual = spelled.map((letters) => cut(letters, (at) => at < 12 || at >= letters.length + 13 - NAME_CHARS));
  const alike = Map.groupBy(spelled, (_, at) => usual[at]);
  const apart = spelled.map((letters, at) => {
    const others = alike.get(usual[at]).filter((other) => other !== letters);
    if (!others.length) return usual[at];
    const forks = [...new Set(others.map((other) => letters.findIndex((letter, at) => letter !== other[at])))];
    const width = Math.max(2, Math.floor((NAME_CHARS - 13) / forks.length) - 1);
    const starts = forks.map((fork) => wordStart(letters, fork, width >> 1));
    const isAtFork = (at) => starts.some((start) => at >= start && at < start + width);
    return cut(letters, (at) => at < 6 || at >= letters.length - 6 || isAtFork(at));
  });
  const uses = Map.groupBy(apart, (name) => name);
  return apart.map((name, at) => (uses.get(name).length > 1 ? names[at] : name));
}

function cut(letters, isKept) {
  if (letters.length <= NAME_CHARS) return letters.join("");
  return letters
    .map((letter, at) => (isKept(at) ? letter : "…"))
    .join("")
    .replace(/…+/g, "…");
}

// Where the word around a place begins, if that is within `reach`.
function wordStart(letters, place, reach) {
  const mark = letters.slice(0, place).findLastIndex((letter) => /[\s_./-]/.test(letter));
  return Math.max(mark + 1, place - reach);
}
