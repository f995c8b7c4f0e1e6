// The lines of the map: their courses between the boxes, and how each kind of link looks.

import { byId, element, present, shape } from "./dom.js";
import { kindOf } from "./schema.js";

export const BOX = { width: 152, height: 58, across: 178, down: 108 };
const SIGNS = { declared: "=", confirmed: "✓", doubtful: "?", broken: "!" };

export function line(edge, curves, isMarked) {
  const [start, bend, turn, end] = curves[0];
  const middle = ["x", "y"].map((axis) => (start[axis] + 3 * bend[axis] + 3 * turn[axis] + end[axis]) / 8);
  const at = ({ x, y }) => `${x},${y}`;
  const [last, tip] = curves.at(-1).slice(2);
  const angle = (Math.atan2(tip.y - last.y, tip.x - last.x) * 180) / Math.PI;
  const head = shape("path", {
    class: "head",
    d: "M0,0 L-9,-4.5 L-9,4.5 Z",
    transform: `translate(${at(tip)}) rotate(${angle})`,
  });
  const d = curves
    .map(([first, ...rest], index) => `${index ? "L" : "M"}${at(first)} C${rest.map(at).join(" ")}`)
    .join(" ");
  const made = stroke(kindOf(edge.link), d, middle, head);
  made.classList.toggle("marked", isMarked);
  made.addEventListener("click", () => edge.href && location.assign(edge.href));
  return made;
}

// The curves from a child to its parent, of four points each. They cross a row only between its boxes.
export function course(from, to, shift, firsts) {
  const [half, side] = [BOX.height / 2, BOX.width / 2];
  if (from === to) {
    const [x, y] = [from.x + side, from.y];
    return [
      [
        { x, y: y + 14 },
        { x: x + 20 + shift / 2, y: y + 16 },
        { x: x + 20 + shift / 2, y: y - 16 },
        { x, y: y - 14 },
      ],
    ];
  }
  const lean = Math.max(-50, Math.min(50, (to.x - from.x) / 7));
  const [x, toX] = [from.x + lean + shift, to.x - lean + shift];
  if (from.row === to.row) {
    const y = from.y - half;
    return [
      [
        { x, y },
        { x, y: y - 34 },
        { x: toX, y: y - 34 },
        { x: toX, y },
      ],
    ];
  }
  const [way, steps] = [Math.sign(to.row - from.row), Math.abs(to.row - from.row)];
  const stops = Array.from({ length: steps + 1 }, (_, step) => {
    const straight = x + ((toX - x) * step) / steps;
    if (step === 0 || step === steps) return straight;
    const { x: first, length } = firsts[from.row + way * step];
    const gap = (straight - first) / BOX.across + 0.5;
    // Lines to different tables keep a little apart in one gap.
    const spread = ((to.x / BOX.across + 2 * to.row) % 3) * 4 - 5;
    return gap < 0 || gap > length ? straight : first + (Math.round(gap) - 0.5) * BOX.across + spread;
  });
  return stops.slice(1).map((nextX, step) => {
    const [y, nextY] = [
      from.y + way * (step * BOX.down + half),
      from.y + way * ((step + 1) * BOX.down - half),
    ];
    return [
      { x: stops[step], y },
      { x: stops[step], y: (y + nextY) / 2 },
      { x: nextX, y: (y + nextY) / 2 },
      { x: nextX, y: nextY },
    ];
  });
}

// Each kind of link has its own dashes and its own sign, and so needs no colour.
function stroke(kind, d, [x, y], head) {
  const sign =
    SIGNS[kind] &&
    shape(
      "g",
      { class: "sign" },
      shape("circle", { cx: x, cy: y, r: 7 }),
      shape("text", { x, y }, SIGNS[kind]),
    );
  return shape(
    "g",
    { class: `edge ${kind}` },
    ...present([shape("path", { class: "grip", d }), shape("path", { class: "line", d }), head, sign]),
  );
}

byId("legend").append(
  ...["declared", "confirmed", "likely", "doubtful", "broken"].map((kind) => {
    const sample = shape(
      "svg",
      { "aria-hidden": "true", width: 44, height: 16 },
      stroke(kind, "M0,8 H44", [22, 8]),
    );
    return element("li", {}, sample, kind);
  }),
);
