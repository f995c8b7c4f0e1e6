// Cutting long names to the size of a box, so that they still differ.

export const NAME_CHARS = 34;

const wordsOf = (name) => name.match(/[^\s_./-]*[\s_./-]*/g).filter(Boolean);

// A long name loses the first and last words that most others have too, and then its middle.
// Where that leaves two alike, each keeps the places where they part.
export function shortened(names) {
  const long = names.filter((name) => [...name].length > NAME_CHARS).map(wordsOf);
  const spelled = names.map((name) => [...([...name].length > NAME_CHARS ? telling(name, long) : name)]);
  const usual = spelled.map((letters) => cut(letters, (at) => at < 17 || at >= letters.length + 18 - NAME_CHARS));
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

function telling(name, others) {
  const words = wordsOf(name);
  // How many of its words, counted from one end, it shares with over half of the others.
  const shared = (placeOf) => {
    let alike = others;
    return words.findIndex((_, step) => {
      alike = alike.filter((other) => other.at(placeOf(step)) === words.at(placeOf(step)));
      return alike.length < 2 || 2 * alike.length <= others.length;
    });
  };
  const [head, tail] = [shared((step) => step), shared((step) => -1 - step)];
  if (head < 0 || tail < 0 || head + tail >= words.length) return name;
  const middle = words.slice(head, words.length - tail).join("");
  return `${head ? "…" : ""}${tail ? middle.replace(/[\s_./-]*$/, "…") : middle}`;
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
