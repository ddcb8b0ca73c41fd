// How a state and a transition look.

import { findings, measures, troubleAt } from "./answers.js";
import { h, pieces } from "./dom.js";
import { arrowhead, LINE, pathOf, shortened, widthOf } from "./geometry.js";
import { parts } from "./law_form.js";
import { select, state } from "./state.js";

// Dark enough for small text, and distinct to most colour-blind readers.
const COLOURS = [
  "#1d63b5",
  "#b45309",
  "#7c3aad",
  "#0b7a55",
  "#b5276f",
  "#5f6f0c",
  "#0e7490",
  "#7a4a2b",
];
const GREEK = Object.fromEntries(
  "alpha α beta β gamma γ delta δ epsilon ε eta η theta θ kappa κ lambda λ mu μ nu ν xi ξ rho ρ sigma σ tau τ phi φ psi ψ omega ω"
    .match(/\S+ \S+/g)
    .map((pair) => pair.split(" ")),
);

export function colourOf(clock) {
  const place = state.doc.outline.clocks.findIndex(({ name }) => name === clock);
  return place < 0 ? "#475563" : COLOURS[place % COLOURS.length];
}

function inGreek(formula) {
  const letter = (word, name, index) =>
    Object.hasOwn(GREEK, name) ? GREEK[name] + (index && `_{${index}}`) : word;
  return formula
    .replace(/\b([a-z]+)(\d[a-z\d]*|)\b/g, letter)
    .replaceAll("**", "^")
    .replaceAll("*", "·");
}

/** A rate, a fixed time or the family's name; or with `whole`, the law's arguments too. */
export function inBrief(text, whole = false) {
  const { family, given } = parts(text) ?? {};
  const [[key, value] = [], ...others] = given ?? [];
  if (family === "exponential" && !others.length && !whole)
    return key === "rate" ? `rate ${inGreek(value)}` : `mean ${inGreek(value)}`;
  if (family === "deterministic" && !others.length)
    return value === "0" ? "at once" : `after ${inGreek(value)}`;
  if (!family) return text;
  return whole
    ? `${family}, ${given.map((pair) => `${pair[0]} ${inGreek(pair[1])}`).join(", ")}`
    : family;
}

/** The words beside an arrow, and then a line for each clock that it carries on. */
export function labelLines({ clock, law, prob, label, action }, carried) {
  const brief = inBrief(law).replace(/^rate /, "");
  const words =
    clock && brief ? `${clock} (${brief})` : clock ? `${clock} (no law)` : brief || "no law";
  return [
    {
      text: shortened(
        label || (action ? `${action}: ` : "") + words + (prob && ` [${inGreek(prob)}]`),
      ),
    },
    ...carried.map((name) => ({ text: `${shortened(name, 18)} carries on`, carried: name })),
  ];
}

export function labelSize(lines) {
  const widths = lines.map(({ text, carried }) =>
    carried ? widthOf(text, 10.5, 600) + 14 : widthOf(text, 12) + 6,
  );
  return { a: Math.max(...widths) / 2, b: (lines.length * LINE) / 2 };
}

function lettering(selector, text, props) {
  let level = 0;
  const span = ([kind, part]) => {
    const [before, shift] = [level, { plain: 0, sub: 3, sup: -5 }[kind]];
    level = shift;
    return h("tspan", { dy: shift - before, classes: { script: shift } }, part);
  };
  return h(
    selector,
    props,
    pieces(text)
      .filter(([, part]) => part)
      .map(span),
  );
}

function selectable(place, name) {
  const trouble = troubleAt(place);
  return {
    "data-place": place,
    tabindex: 0,
    role: "button",
    "aria-label": name,
    classes: { selected: state.selected === place, [trouble]: trouble },
    onfocus: () => select(place),
  };
}

function badge(place, x, y) {
  const said = findings(place)
    .map(({ text }) => text)
    .join("\n");
  return h(
    "g.badge",
    { transform: `translate(${x} ${y})` },
    said && [h("title", said), h("circle", { r: 8 }), h("text", { y: 4 }, "!")],
  );
}

export function stateShape(
  { name, label, up, initial, kind, x, y, a, b },
  number,
  regeneration,
  chance,
) {
  const place = `states/${number}`;
  const body = {
    ellipse: h("ellipse.body", { rx: a, ry: b }),
    box: h("rect.body", { x: -a, y: -b, width: 2 * a, height: 2 * b, rx: 6 }),
    hexagon: h("polygon.body", {
      points: `${-a},0 ${14 - a},${-b} ${a - 14},${-b} ${a},0 ${a - 14},${b} ${14 - a},${b}`,
    }),
  }[kind];
  const isMarked = regeneration && regeneration !== "non-regenerative";
  const top = label ? -11 : chance ? -2 : 5;
  return h(
    `g.state.${up ? "up" : "down"}`,
    {
      ...selectable(place, `State ${name}`),
      transform: `translate(${x} ${y})`,
      "data-regeneration": regeneration,
    },
    initial &&
      h(
        "g.start",
        h("path", { d: `M${-a - 38},0H${-a - 8}` }),
        h("polygon", { points: `${-a - 1},0 ${-a - 10},-4 ${-a - 10},4` }),
        h("text", { x: -a - 24, y: -6 }, "start"),
      ),
    body,
    lettering("text.name", shortened(name), { y: top, x: isMarked ? 6 : 0 }),
    label && lettering("text.label", shortened(label), { y: top + 16 }),
    chance &&
      h(
        "text.chance",
        { y: top + (label ? 32 : 16), classes: { stale: measures.isStale } },
        h("title", "Long-run share of time"),
        chance,
      ),
    isMarked &&
      h(
        "circle.mark",
        {
          cx: -widthOf(shortened(name), 14, 600) / 2 - 3,
          cy: top - 5,
          r: 3.5,
          classes: { partly: regeneration !== "regenerative" },
        },
        h("title", regeneration),
      ),
    h(
      "g.port",
      { transform: `translate(${a} 0)` },
      h("title", "Drag to a state for a transition"),
      h("circle", { r: 9 }),
      h("path", { d: "M-4,0H4M1,-3L4,0L1,3" }),
    ),
    badge(place, kind === "box" ? a : 0.75 * a, kind === "box" ? -b : -0.75 * b),
  );
}

export function transitionShape({ from, to, clock }, number, { points, label }, lines) {
  const [place, { states }] = [`transitions/${number}`, state.doc.outline];
  const line = ({ text, carried }, row) => {
    const y = LINE * (row + 0.5) - label.b;
    if (!carried) return lettering("text.words", text, { y: y + 4 });
    const width = widthOf(text, 10.5, 600) + 14;
    return h(
      "g.carried",
      { style: `color: ${colourOf(carried)}` },
      h("rect", { x: -width / 2, y: y - 7, width, height: 15, rx: 7.5 }),
      h("text", { y: y + 4 }, text),
    );
  };
  const carried = lines.find((one) => one.carried)?.carried;
  return h(
    "g.transition",
    {
      ...selectable(place, `Transition from ${states[from].name} to ${states[to].name}`),
      style: `color: ${colourOf(clock)}`,
    },
    h("path.grip", { d: pathOf(points) }),
    carried && h("path.band", { d: pathOf(points), style: `color: ${colourOf(carried)}` }),
    h("path.line", { d: pathOf(points) }),
    h("polygon", { points: arrowhead(points) }),
    h(
      "g.caption",
      { transform: `translate(${label.x} ${label.y})` },
      lines.map(line),
      badge(place, label.a + 11, 8 - label.b),
    ),
  );
}

export function legend() {
  const item = (kind, words, title) => h("span", { title }, h(`i.${kind}`), words);
  return h(
    "div.legend",
    item("is-up", "up"),
    item("is-down", "down"),
    item(
      "is-regenerative",
      "regenerative",
      "Every clock is new, or has no memory, whenever this state is entered",
    ),
    item("is-partly", "partly", "Regenerative on some entries only"),
    item("is-carried", "a clock keeps its age"),
    item("is-chance", "share of time"),
  );
}
