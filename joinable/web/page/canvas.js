// Drawing layers of tables with the links between them.

import { aimAt, frame, reveal, world } from "./camera.js";
import { element, shape } from "./dom.js";
import { BOX, course, line } from "./edges.js";
import { NAME_CHARS, shortened } from "./shortening.js";

const MOST_AT_FULL_STRENGTH = 60;

// `layers` has boxes such as {id, name, note, href}, and `edges` are {link, from, to, href}.
export function draw(layers, edges, { centre = null, marked = [] } = {}) {
  const rows = wrapped(layers.filter((layer) => layer.length));
  const widest = Math.max(1, ...rows.map((row) => row.length));
  const spots = new Map(
    rows.flatMap((row, down) =>
      row.map((box, at) => {
        const x = (at + (widest - row.length) / 2) * BOX.across + BOX.width / 2;
        return [box.id, { x, y: down * BOX.down + BOX.height / 2, row: down }];
      }),
    ),
  );
  const size = {
    width: (widest - 1) * BOX.across + BOX.width,
    height: (rows.length - 1) * BOX.down + BOX.height,
    centre: spots.get(centre),
  };
  const firsts = rows.map((row) => ({ x: spots.get(row[0].id).x, length: row.length }));
  const drawn = edges.filter(({ from, to }) => spots.has(from) && spots.has(to));
  const bundles = Map.groupBy(drawn, ({ from, to }) => JSON.stringify([from, to].sort()));
  const lines = [...bundles.values()].flatMap((own) =>
    own.map((edge, at) => {
      const shift = (at - (own.length - 1) / 2) * Math.min(18, 110 / own.length);
      return [
        edge,
        line(
          edge,
          course(spots.get(edge.from), spots.get(edge.to), shift, firsts),
          marked.includes(edge.link),
        ),
      ];
    }),
  );
  const names = shortened(rows.flat().map((box) => box.name));
  const boxes = rows
    .flat()
    .map((box, at) => tile({ ...box, name: names[at] }, spots.get(box.id), box.id === centre, lines));
  const picture = shape(
    "svg",
    { "aria-hidden": "true", width: size.width, height: Math.max(size.height, 1) },
    ...lines.map(([, made]) => made),
  );
  picture.classList.toggle("dense", drawn.length > MOST_AT_FULL_STRENGTH);
  world.replaceChildren(picture, ...boxes);
  aimAt(size);
}

// A long layer goes on in further rows, of the length with which all fits the frame best.
function wrapped(layers) {
  const rowsOf = (most) =>
    layers.flatMap((layer) => {
      const length = Math.ceil(layer.length / Math.ceil(layer.length / most));
      return Array.from({ length: Math.ceil(layer.length / length) }, (_, at) =>
        layer.slice(at * length, (at + 1) * length),
      );
    });
  const heightOf = (most) =>
    BOX.down * layers.reduce((sum, layer) => sum + Math.ceil(layer.length / most), 0);
  const scaleOf = (most) =>
    Math.min(frame.clientWidth / (most * BOX.across), frame.clientHeight / heightOf(most), 1);
  const lengths = Array.from(
    { length: Math.max(1, ...layers.map((layer) => layer.length)) },
    (_, at) => at + 1,
  );
  return rowsOf(lengths.reduce((best, most) => (scaleOf(most) >= scaleOf(best) ? most : best)));
}

function tile(box, { x, y }, isCentre, lines) {
  const words = box.name.split(/(?<=[_./-])|(?<=\p{Ll})(?=\p{Lu})/u).map((word) => [word, element("wbr")]);
  const properties = {
    className: "box",
    href: box.href,
    title: box.id,
    draggable: false,
    ariaCurrent: isCentre ? "true" : null,
  };
  const made = element("a", properties, element("bdi", {}, words), element("small", {}, box.note));
  made.classList.toggle("long", [...box.name].length > NAME_CHARS / 2);
  made.classList.toggle("stack", Boolean(box.isStack));
  made.classList.toggle("guest", Boolean(box.isGuest));
  Object.assign(made.style, {
    left: `${x - BOX.width / 2}px`,
    top: `${y - BOX.height / 2}px`,
    width: `${BOX.width}px`,
    height: `${BOX.height}px`,
  });
  const light = (isOn) => () => {
    for (const [{ from, to }, own] of lines)
      if (from === box.id || to === box.id) own.classList.toggle("lit", isOn);
  };
  for (const kind of ["pointerenter", "focus"]) made.addEventListener(kind, light(true));
  for (const kind of ["pointerleave", "blur"]) made.addEventListener(kind, light(false));
  made.addEventListener("focus", () => reveal(x, y));
  return made;
}
