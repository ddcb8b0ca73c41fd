// The arrows of the diagram. mrt routes them (arrows.py). Until it has answered, and while a state
// is being dragged, each arrow keeps its last shape and stretches with its ends.

import { along, rim } from "./geometry.js";
import { call, Lost, Refusal } from "./link.js";
import { redraw, state } from "./state.js";

// In pixels: how far a new self-loop reaches from its state.
const LOOP = 44;
// In pixels: between a new arrow and its label.
const BESIDE = 6;

export class Arrows {
  /** The last answer: by pair of states and rank among parallel ones, a route with its two ends. */
  routes = new Map();
  answered = null;
  isAsking = false;
  isCurrent = false;

  /** For each transition: the Bézier points of its arrow, and the box of its label. */
  of(nodes, transitions, labelSizes, mayAsk) {
    const question = {
      nodes: nodes.map(({ kind, x, y, a, b, initial }) => ({ kind, x, y, a, b, initial })),
      arrows: transitions.map(({ from, to }, i) => ({ from, to, ...labelSizes[i] })),
    };
    const key = JSON.stringify(question);
    this.isCurrent = key === this.answered || !transitions.length;
    if (!this.isCurrent && mayAsk && !this.isAsking && state.link === "up") this.ask(question, key);
    return namesOf(transitions).map((name, i) => {
      const [source, target] = [nodes[transitions[i].from], nodes[transitions[i].to]];
      const route = this.routes.get(name);
      const { points, label } = route
        ? stretched(route, source, target)
        : unrouted(source, target, labelSizes[i]);
      return { points, label: { ...label, ...labelSizes[i] } };
    });
  }

  async ask(question, key) {
    this.isAsking = true;
    try {
      const { arrows } = await call("arrows", question);
      const withEnds = ({ from, to }, i) => ({
        ...arrows[i],
        source: question.nodes[from],
        target: question.nodes[to],
      });
      this.routes = new Map(
        namesOf(question.arrows).map((name, i) => [name, withEnds(question.arrows[i], i)]),
      );
      this.answered = key;
    } catch (error) {
      // After a refusal the arrows stay as they are. A lost link is asked again once it is back.
      if (error instanceof Refusal) this.answered = key;
      else if (!(error instanceof Lost)) throw error;
    }
    this.isAsking = false;
    redraw();
  }
}

function namesOf(transitions) {
  const counts = new Map();
  return transitions.map(({ from, to }) => {
    const pair = `${from} ${to}`;
    counts.set(pair, (counts.get(pair) ?? 0) + 1);
    return `${pair} ${counts.get(pair)}`;
  });
}

const isAlike = (one, other) =>
  ["kind", "x", "y", "a", "b"].every((key) => one[key] === other[key]);
const step = (from, to) => ({ x: to.x - from.x, y: to.y - from.y });

/** The route, turned and scaled so that it joins the states where they now are. */
function stretched(route, source, target) {
  if (isAlike(route.source, source) && isAlike(route.target, target)) return route;
  const [was, now] = [step(route.source, route.target), step(source, target)];
  const square = was.x ** 2 + was.y ** 2;
  // As complex numbers, now / was. A loop only moves.
  const [re, im] = square
    ? [(now.x * was.x + now.y * was.y) / square, (now.y * was.x - now.x * was.y) / square]
    : [1, 0];
  const moved = (point) => {
    const { x, y } = step(route.source, point);
    return { x: source.x + re * x - im * y, y: source.y + im * x + re * y };
  };
  const [start, one, other, tip] = route.points.map(moved);
  const points = [rim(source, start), one, other, rim(target, tip)];
  return { points, label: moved(route.label) };
}

/** A straight arrow, or a loop above its state. */
export function plainArrow(source, target) {
  if (source !== target) return [rim(source, target), rim(target, source)];
  const above = (side, margin) =>
    rim(source, { x: source.x + (side * source.a) / 3, y: source.y - source.b }, margin);
  return [above(-1, 0), above(-1.4, LOOP), above(1.4, LOOP), above(1, 0)];
}

function unrouted(source, target, { b }) {
  const points = plainArrow(source, target);
  const { x, y } = along(points, 0.5);
  const side = target.x < source.x ? 1 : -1;
  return { points, label: { x, y: y + side * (b + BESIDE) } };
}
