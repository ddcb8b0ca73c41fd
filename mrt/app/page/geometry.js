// Where states go on the sheet, and the curves of arrows. Lengths are in pixels, and y runs down.

import { pieces } from "./dom.js";

const FONT = getComputedStyle(document.body).fontFamily;
const ruler = document.createElement("canvas").getContext("2d");
/** The room for an arrow and its label between two states. */
const GAP = { x: 120, y: 74 };
/** Pixels to a unit of `position`, unless a file's own positions need another scale. */
const UNIT = 100;
export const LINE = 16;
/** Further out, a browser cannot draw. */
const FARTHEST = 1e7;
const widths = new Map();

export function widthOf(text, size, weight = 400) {
  const key = `${size} ${weight} ${text}`;
  const add = (total, [kind, part]) => {
    ruler.font = `${weight} ${kind === "plain" ? size : 0.75 * size}px ${FONT}`;
    return total + ruler.measureText(part).width;
  };
  return widths.get(key) ?? widths.set(key, pieces(text).reduce(add, 0)).get(key);
}

/** Most edits move nothing, so the last answer is kept. */
function remembering(function_) {
  let last = {};
  return (...given) => {
    const key = JSON.stringify(given);
    if (key !== last.key) last = { key, answer: function_(...given) };
    return last.answer;
  };
}

const endsOf = (transitions) => transitions.map(({ from, to }) => ({ from, to }));

export function shortened(text, most = 34) {
  return pieces(text)
    .map(([, part]) => part)
    .join("").length > most
    ? `${text.slice(0, most - 1).replace(/[\ud800-\udbff]$/, "")}…`
    : text;
}

/** Half its width and height. Each has a line for its probability. */
export function shapeOf({ name, label, up, degraded }) {
  const width = Math.max(widthOf(shortened(name), 14, 600), widthOf(shortened(label), 12), 56);
  const kind = !up ? "box" : degraded ? "hexagon" : "ellipse";
  return { kind, a: (width / 2) * (kind === "box" ? 1 : 1.12) + 16, b: label ? 33 : 27 };
}

const room = (one, other) => ({ x: one.a + other.a + GAP.x, y: one.b + other.b + GAP.y });

export function unitFor(states) {
  const pinned = states
    .filter(({ position }) => position)
    .map((one) => ({ ...shapeOf(one), at: one.position }));
  const needs = pinned.flatMap((one, i) =>
    pinned.slice(0, i).map((other) => {
      const { x, y } = room(one, other);
      return Math.min(x / Math.abs(one.at[0] - other.at[0]), y / Math.abs(one.at[1] - other.at[1]));
    }),
  );
  const need = Math.max(0, ...needs.filter(Number.isFinite));
  return !need || (need > UNIT / 5 && need < 1.25 * UNIT) ? UNIT : need;
}

export function placesOf({ states, transitions }, unit) {
  const pixels = (units) => Math.min(Math.max(units * unit, -FARTHEST), FARTHEST);
  const shapes = states.map((one) => ({ ...shapeOf(one), initial: one.initial }));
  const given = states.map(({ position: at }) => at && { x: pixels(at[0]), y: -pixels(at[1]) });
  return filledIn(given, shapes, endsOf(transitions));
}

/** A state with no position takes the free place nearest to its neighbours. */
const filledIn = remembering((places, shapes, transitions) => {
  const neighbours = (i) =>
    transitions.flatMap(({ from, to }) => (from === i ? [to] : to === i ? [from] : []));
  const ties = shapes.map((_, i) => neighbours(i));
  for (let left = places.filter((place) => !place).length; left; left -= 1) {
    const merit = (i) =>
      places[i] ? -1 : ties[i].filter((other) => places[other]).length + shapes[i].initial / 2;
    const next = shapes.reduce((best, _, i) => (merit(i) > merit(best) ? i : best), 0);
    places[next] = freePlace(
      shapes[next],
      ties[next].map((i) => places[i]).filter(Boolean),
      places,
      shapes,
    );
  }
  return places;
});

export function freePlace(shape, near, places, shapes) {
  const taken = places.flatMap((place, i) =>
    place ? [{ ...place, needs: room(shape, shapes[i]) }] : [],
  );
  const steps = [
    [1, 0],
    [0, 1],
    [1, 1],
    [0, -1],
    [1, -1],
    [-1, 0],
    [-1, 1],
  ];
  const spots = taken.flatMap(({ x, y, needs }) =>
    steps.map(([i, j]) => ({ x: x + i * needs.x, y: y + 1.25 * j * needs.y })),
  );
  const isFree = (spot) =>
    taken.every(
      ({ x, y, needs }) =>
        Math.abs(spot.x - x) > needs.x - 30 || Math.abs(spot.y - y) > needs.y - 1,
    );
  const anchors = near.length ? near : taken;
  // A screen is wider than high.
  const cost = (spot) =>
    anchors.reduce((sum, { x, y }) => sum + (0.55 * (spot.x - x)) ** 2 + (spot.y - y) ** 2, 0);
  const best = cheapest(spots, (spot, least) =>
    cost(spot) < least && isFree(spot) ? cost(spot) : Infinity,
  );
  return best ?? { x: 0, y: 0 };
}

/** Below 1 inside the node, with its `margin`. */
export function reach(node, { x, y }, margin = 0) {
  const [u, v] = [
    Math.abs(x - node.x) / (node.a + margin),
    Math.abs(y - node.y) / (node.b + margin),
  ];
  return node.kind === "box"
    ? Math.max(u, v)
    : node.kind === "hexagon"
      ? Math.max(v, u + (v * 14) / node.a)
      : Math.hypot(u, v);
}

export function rim(node, towards, margin = 0) {
  const part = 1 / (reach(node, towards, margin) || 1);
  return { x: node.x + (towards.x - node.x) * part, y: node.y + (towards.y - node.y) * part };
}

/** On a Bézier curve of two or four points. */
export function along(points, t) {
  const last = points.length - 1;
  let [x, y] = [0, 0];
  for (let i = 0; i <= last; i += 1) {
    let weight = i % last ? last : 1;
    for (let j = 0; j < last; j += 1) weight *= j < i ? t : 1 - t;
    x += weight * points[i].x;
    y += weight * points[i].y;
  }
  return { x, y };
}

/** `cost` is also given the least so far, and need not go on beyond that. */
function cheapest(options, cost) {
  let [best, least] = [options[0], Infinity];
  for (const option of options) {
    const own = cost(option, least);
    if (own < least) [best, least] = [option, own];
  }
  return best;
}

export function pathOf([start, ...rest]) {
  return `M${start.x},${start.y}${rest.length > 1 ? "C" : "L"}${rest.map(({ x, y }) => `${x},${y}`).join(" ")}`;
}

export function arrowhead(points) {
  const [before, tip] = [along(points, 0.96), points.at(-1)];
  const angle = Math.atan2(tip.y - before.y, tip.x - before.x);
  const back = (turn) =>
    `${tip.x - 12 * Math.cos(angle + turn)},${tip.y - 12 * Math.sin(angle + turn)}`;
  return `${tip.x},${tip.y} ${back(0.35)} ${back(-0.35)}`;
}

export function boundsOf(nodes, found) {
  const boxes = [
    ...nodes.map((node) => ({ ...node, a: node.a + 44 * node.initial })),
    ...found.flatMap(({ points, label }) => [label, { ...along(points, 0.5), a: 4, b: 4 }]),
  ];
  const [left, right] = [
    Math.min(...boxes.map(({ x, a }) => x - a)),
    Math.max(...boxes.map(({ x, a }) => x + a)),
  ];
  const [top, bottom] = [
    Math.min(...boxes.map(({ y, b }) => y - b)),
    Math.max(...boxes.map(({ y, b }) => y + b)),
  ];
  return {
    x: (left + right) / 2,
    y: (top + bottom) / 2,
    width: right - left,
    height: bottom - top,
  };
}
