// Drawing layers of tables with the links between them, and panning and zooming over that.

import { byId, element, present, shape } from "./dom.js";
import { kindOf } from "./schema.js";

const BOX = { width: 152, height: 58, across: 178, down: 108 };
const MARGIN = 22;
const SCALES = { least: 0.08, legible: 0.62, fitted: 1.15, most: 2.5 };
const NAME_CHARS = 34;
const MOST_AT_FULL_STRENGTH = 60;
const SIGNS = { declared: "=", confirmed: "✓", doubtful: "?", broken: "!" };

const [frame, world] = [byId("canvas"), byId("world")];
const camera = { x: 0, y: 0, scale: 1 };
const pointers = new Map();
let extent = { width: 0, height: 0, centre: null };
let travelled = 0;

// `layers` has boxes such as {id, name, note, href}, and `edges` are {link, from, to, href}.
export function draw(layers, edges, { centre = null, marked = [] } = {}) {
  const rows = wrapped(layers.filter((layer) => layer.length));
  const widest = Math.max(1, ...rows.map((row) => row.length));
  const spots = new Map(rows.flatMap((row, down) => row.map((box, at) => {
    const x = (at + (widest - row.length) / 2) * BOX.across + BOX.width / 2;
    return [box.id, { x, y: down * BOX.down + BOX.height / 2, row: down }];
  })));
  extent = { width: (widest - 1) * BOX.across + BOX.width, height: (rows.length - 1) * BOX.down + BOX.height, centre: spots.get(centre) };
  const firsts = rows.map((row) => ({ x: spots.get(row[0].id).x, length: row.length }));
  const drawn = edges.filter(({ from, to }) => spots.has(from) && spots.has(to));
  const bundles = Map.groupBy(drawn, ({ from, to }) => JSON.stringify([from, to].sort()));
  const lines = [...bundles.values()].flatMap((own) => own.map((edge, at) => {
    const shift = (at - (own.length - 1) / 2) * Math.min(18, 110 / own.length);
    return [edge, line(edge, course(spots.get(edge.from), spots.get(edge.to), shift, firsts), marked.includes(edge.link))];
  }));
  const boxes = rows.flat().map((box) => tile(box, spots.get(box.id), box.id === centre, lines));
  const picture = shape("svg", { "aria-hidden": "true", width: extent.width, height: Math.max(extent.height, 1) }, ...lines.map(([, made]) => made));
  picture.classList.toggle("dense", drawn.length > MOST_AT_FULL_STRENGTH);
  world.replaceChildren(picture, ...boxes);
  fit(SCALES.legible);
}

// A long layer goes on in further rows, of the length with which all fits the frame best.
function wrapped(layers) {
  const rowsOf = (most) => layers.flatMap((layer) => {
    const length = Math.ceil(layer.length / Math.ceil(layer.length / most));
    return Array.from({ length: Math.ceil(layer.length / length) }, (_, at) => layer.slice(at * length, (at + 1) * length));
  });
  const heightOf = (most) => BOX.down * layers.reduce((sum, layer) => sum + Math.ceil(layer.length / most), 0);
  const scaleOf = (most) => Math.min(frame.clientWidth / (most * BOX.across), frame.clientHeight / heightOf(most), 1);
  const lengths = Array.from({ length: Math.max(1, ...layers.map((layer) => layer.length)) }, (_, at) => at + 1);
  return rowsOf(lengths.reduce((best, most) => (scaleOf(most) >= scaleOf(best) ? most : best)));
}

function tile(box, { x, y }, isCentre, lines) {
  const letters = [...box.name];
  // Long names often differ only at their ends, so the middle goes.
  const name = letters.length > NAME_CHARS ? [...letters.slice(0, 12), "…", ...letters.slice(13 - NAME_CHARS)].join("") : box.name;
  const words = name.split(/(?<=[_./-])|(?<=\p{Ll})(?=\p{Lu})/u).map((word) => [word, element("wbr")]);
  const properties = { className: "box", href: box.href, title: box.id, draggable: false, ariaCurrent: isCentre ? "true" : null };
  const made = element("a", properties, element("bdi", {}, words), element("small", {}, box.note));
  made.classList.toggle("long", letters.length > NAME_CHARS / 2);
  made.classList.toggle("stack", Boolean(box.isStack));
  Object.assign(made.style, { left: `${x - BOX.width / 2}px`, top: `${y - BOX.height / 2}px`, width: `${BOX.width}px`, height: `${BOX.height}px` });
  const light = (isOn) => () => {
    for (const [{ from, to }, own] of lines) if (from === box.id || to === box.id) own.classList.toggle("lit", isOn);
  };
  for (const kind of ["pointerenter", "focus"]) made.addEventListener(kind, light(true));
  for (const kind of ["pointerleave", "blur"]) made.addEventListener(kind, light(false));
  made.addEventListener("focus", () => !pointers.size && reveal(x, y));
  return made;
}

function line(edge, curves, isMarked) {
  const [start, bend, turn, end] = curves[0];
  const middle = ["x", "y"].map((axis) => (start[axis] + 3 * bend[axis] + 3 * turn[axis] + end[axis]) / 8);
  const at = ({ x, y }) => `${x},${y}`;
  const [last, tip] = curves.at(-1).slice(2);
  const angle = (Math.atan2(tip.y - last.y, tip.x - last.x) * 180) / Math.PI;
  const head = shape("path", { class: "head", d: "M0,0 L-9,-4.5 L-9,4.5 Z", transform: `translate(${at(tip)}) rotate(${angle})` });
  const d = curves.map(([first, ...rest], index) => `${index ? "L" : "M"}${at(first)} C${rest.map(at).join(" ")}`).join(" ");
  const made = stroke(kindOf(edge.link), d, middle, head);
  made.classList.toggle("marked", isMarked);
  made.addEventListener("click", () => edge.href && location.assign(edge.href));
  return made;
}

// The curves from a child to its parent, of four points each. They cross a row only between its boxes.
function course(from, to, shift, firsts) {
  const [half, side] = [BOX.height / 2, BOX.width / 2];
  if (from === to) {
    const [x, y] = [from.x + side, from.y];
    return [[{ x, y: y + 14 }, { x: x + 20 + shift / 2, y: y + 16 }, { x: x + 20 + shift / 2, y: y - 16 }, { x, y: y - 14 }]];
  }
  const lean = Math.max(-50, Math.min(50, (to.x - from.x) / 7));
  const [x, toX] = [from.x + lean + shift, to.x - lean + shift];
  if (from.row === to.row) {
    const y = from.y - half;
    return [[{ x, y }, { x, y: y - 34 }, { x: toX, y: y - 34 }, { x: toX, y }]];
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
    const [y, nextY] = [from.y + way * (step * BOX.down + half), from.y + way * ((step + 1) * BOX.down - half)];
    return [{ x: stops[step], y }, { x: stops[step], y: (y + nextY) / 2 }, { x: nextX, y: (y + nextY) / 2 }, { x: nextX, y: nextY }];
  });
}

// Each kind of link has its own dashes and its own sign, and so needs no colour.
function stroke(kind, d, [x, y], head) {
  const sign = SIGNS[kind] && shape("g", { class: "sign" }, shape("circle", { cx: x, cy: y, r: 7 }), shape("text", { x, y }, SIGNS[kind]));
  return shape("g", { class: `edge ${kind}` }, ...present([shape("path", { class: "grip", d }), shape("path", { class: "line", d }), head, sign]));
}

function look(x, y, scale = camera.scale) {
  Object.assign(camera, { x, y, scale });
  world.style.transform = `translate(${x}px, ${y}px) scale(${scale})`;
}

// Rather than shrink it below the `least` scale, show a part of it.
function fit(least) {
  const [width, height] = [frame.clientWidth, frame.clientHeight];
  const whole = Math.min((width - 2 * MARGIN) / extent.width, (height - 2 * MARGIN) / extent.height, SCALES.fitted);
  const scale = Math.max(whole, least);
  const { x, y } = (scale > whole && extent.centre) || { x: extent.width / 2, y: Math.min(extent.height / 2, (height / 2 - MARGIN) / scale) };
  look(width / 2 - x * scale, height / 2 - y * scale, scale);
}

function zoom(factor, x = frame.clientWidth / 2, y = frame.clientHeight / 2) {
  const scale = Math.max(SCALES.least, Math.min(SCALES.most, camera.scale * factor));
  look(x - ((x - camera.x) * scale) / camera.scale, y - ((y - camera.y) * scale) / camera.scale, scale);
}

function reveal(x, y) {
  const [left, top] = [camera.x + x * camera.scale, camera.y + y * camera.scale];
  const isSeen = left > 40 && left < frame.clientWidth - 40 && top > 20 && top < frame.clientHeight - 20;
  if (!isSeen) look(frame.clientWidth / 2 - x * camera.scale, frame.clientHeight / 2 - y * camera.scale);
}

function inFrame({ clientX, clientY }) {
  const { left, top } = frame.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

frame.addEventListener("pointerdown", (event) => {
  pointers.set(event.pointerId, inFrame(event));
  travelled = 0;
});
addEventListener("pointermove", (event) => {
  const before = pointers.get(event.pointerId);
  if (!before) return;
  const [now, other] = [inFrame(event), [...pointers.values()].find((one) => one !== before)];
  const apart = ([x, y], [toX, toY]) => Math.hypot(x - toX, y - toY);
  pointers.set(event.pointerId, now);
  travelled += apart(now, before);
  if (other) zoom(apart(now, other) / (apart(before, other) || 1), ...other);
  else look(camera.x + now[0] - before[0], camera.y + now[1] - before[1]);
});
for (const kind of ["pointerup", "pointercancel"]) addEventListener(kind, (event) => pointers.delete(event.pointerId));
// The end of a drag is no click.
frame.addEventListener("click", (event) => {
  if (travelled < 6 || !event.detail) return;
  event.preventDefault();
  event.stopPropagation();
}, true);
frame.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY / 400), ...inFrame(event));
}, { passive: false });
frame.addEventListener("keydown", (event) => {
  const pan = (x, y) => () => look(camera.x + x, camera.y + y);
  const action = {
    ArrowLeft: pan(60, 0), ArrowRight: pan(-60, 0), ArrowUp: pan(0, 60), ArrowDown: pan(0, -60),
    "+": () => zoom(1.25), "=": () => zoom(1.25), "-": () => zoom(0.8), 0: () => fit(SCALES.least),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});
byId("zoom-in").addEventListener("click", () => zoom(1.25));
byId("zoom-out").addEventListener("click", () => zoom(0.8));
byId("zoom-fit").addEventListener("click", () => fit(SCALES.least));
byId("legend").append(...["declared", "confirmed", "likely", "doubtful", "broken"].map((kind) => {
  const sample = shape("svg", { "aria-hidden": "true", width: 44, height: 16 }, stroke(kind, "M0,8 H44", [22, 8]));
  return element("li", {}, sample, kind);
}));
