// Panning and zooming over the map, by pointer and by keyboard.

import { byId } from "./dom.js";

const MARGIN = 22;
const SCALES = { least: 0.08, legible: 0.62, fitted: 1.15, most: 2.5 };

export const [frame, world] = [byId("canvas"), byId("world")];
const camera = { x: 0, y: 0, scale: 1 };
const pointers = new Map();
let extent = { width: 0, height: 0, centre: null };
let travelled = 0;

// For a new drawing of this width and height, whose `centre` matters most.
export function aimAt(drawing) {
  extent = drawing;
  fit(SCALES.legible);
}

function look(x, y, scale = camera.scale) {
  Object.assign(camera, { x, y, scale });
  world.style.transform = `translate(${x}px, ${y}px) scale(${scale})`;
}

// Rather than shrink it below the `least` scale, show a part of it.
function fit(least) {
  const [width, height] = [frame.clientWidth, frame.clientHeight];
  const whole = Math.min(
    (width - 2 * MARGIN) / extent.width,
    (height - 2 * MARGIN) / extent.height,
    SCALES.fitted,
  );
  const scale = Math.max(whole, least);
  const { x, y } = (scale > whole && extent.centre) || {
    x: extent.width / 2,
    y: Math.min(extent.height / 2, (height / 2 - MARGIN) / scale),
  };
  look(width / 2 - x * scale, height / 2 - y * scale, scale);
}

function zoom(factor, x = frame.clientWidth / 2, y = frame.clientHeight / 2) {
  const scale = Math.max(SCALES.least, Math.min(SCALES.most, camera.scale * factor));
  look(x - ((x - camera.x) * scale) / camera.scale, y - ((y - camera.y) * scale) / camera.scale, scale);
}

// For what the keyboard has reached. A pointer is there already.
export function reveal(x, y) {
  const [left, top] = [camera.x + x * camera.scale, camera.y + y * camera.scale];
  const isSeen = left > 40 && left < frame.clientWidth - 40 && top > 20 && top < frame.clientHeight - 20;
  if (!isSeen && !pointers.size)
    look(frame.clientWidth / 2 - x * camera.scale, frame.clientHeight / 2 - y * camera.scale);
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
for (const kind of ["pointerup", "pointercancel"])
  addEventListener(kind, (event) => pointers.delete(event.pointerId));
// The end of a drag is no click.
frame.addEventListener(
  "click",
  (event) => {
    if (travelled < 6 || !event.detail) return;
    event.preventDefault();
    event.stopPropagation();
  },
  true,
);
frame.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / 400), ...inFrame(event));
  },
  { passive: false },
);
frame.addEventListener("keydown", (event) => {
  const pan = (x, y) => () => look(camera.x + x, camera.y + y);
  const action = {
    ArrowLeft: pan(60, 0),
    ArrowRight: pan(-60, 0),
    ArrowUp: pan(0, 60),
    ArrowDown: pan(0, -60),
    "+": () => zoom(1.25),
    "=": () => zoom(1.25),
    "-": () => zoom(0.8),
    0: () => fit(SCALES.least),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});
byId("zoom-in").addEventListener("click", () => zoom(1.25));
byId("zoom-out").addEventListener("click", () => zoom(0.8));
byId("zoom-fit").addEventListener("click", () => fit(SCALES.least));
