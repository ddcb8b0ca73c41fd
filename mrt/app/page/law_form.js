// The form for a law: its family, its arguments, and the curve and mean that they give.

import { isSettled } from "./document.js";
import { h, isTyping } from "./dom.js";
import { choice, field, input, parameterMaker } from "./fields.js";
import { call } from "./link.js";
import { redraw, slid, state } from "./state.js";

const USUAL = [
  "exponential",
  "weibull",
  "lognormal",
  "deterministic",
  "gamma",
  "erlang",
  "uniform",
];
const WORDS = {
  deterministic: "fixed time",
  discrete: "listed values with chances",
  discrete_weibull: "discrete Weibull",
  empirical: "observed values",
  hazard: "hazard formula in t",
};
const ARGUMENT_WORDS = { cv: "cv (sd / mean)", k: "k (phases)", probs: "probs (chances)" };
const USUAL_MEAN = 100;
const [WIDTH, HEIGHT] = [240, 62];
/** By form: the text being typed, and what the server last said. */
const previews = new Map();

/** The family and the arguments; null if the text is not of that shape. */
export function parts(text) {
  const [, family, inside] = text.match(/^\s*([\w.]+)\s*\((.*)\)\s*$/s) ?? [];
  if (!family) return null;
  const pairs = inside
    .split(/,(?=\s*\w+\s*=(?!=))/)
    .map((one) => one.match(/^\s*(\w+)\s*=\s*(.*?)\s*$/s));
  return pairs.every(Boolean)
    ? { family: family.toLowerCase(), given: pairs.map((pair) => pair.slice(1)) }
    : null;
}

function written(family, given) {
  return `${family}(${given.map((pair) => pair.join("=")).join(", ")})`;
}

const isFormula = (text = "") => Number.isNaN(Number(text));

function inverse(formula) {
  const [, plain, grouped] = formula.match(/^1\s*\/\s*(?:([\p{L}\d_]+)|\(([^()]*)\))$/u) ?? [];
  return plain ?? grouped ?? (/^[\p{L}\d_]+$/u.test(formula) ? `1/${formula}` : `1/(${formula})`);
}

/** Values to start from, which keep the mean about where it was, and its formula if it has one. */
function startingValues(family, form, old, mean) {
  const kept = Object.fromEntries(old?.given ?? []);
  const round = (value) => String(Number(value.toPrecision(4)));
  const isRate = old?.family === "exponential" && isFormula(kept.rate);
  const time = kept.mean ?? kept.value ?? (isRate ? inverse(kept.rate) : round(mean));
  const phases = ["gamma", "erlang"].includes(family) ? Number(kept.shape ?? kept.k) || 2 : 1;
  const values = {
    ...{ mean: time, value: time, median: time, mode: time, scale: round(mean / phases) },
    ...{ rate: round(phases / mean), theta: round(1.5 / mean), growth: round(0.5 / mean) },
    ...{ shape: "2", k: "2", cv: "0.5", sigma: "0.5", mu: round(Math.log(mean)) },
    ...{ low: round(mean / 2), high: round(1.5 * mean), sd: round(mean / 4) },
    ...{
      coefficient: round(mean ** -2),
      values: `[${[0.5, 1, 1.5].map((x) => round(x * mean)).join(", ")}]`,
    },
    ...{ probs: "[0.5, 0.5]", means: `[${round(mean / 2)}, ${round(1.5 * mean)}]` },
    ...{ rates: `[${round(2 / mean)}, ${round(1 / 1.5 / mean)}]` },
    ...{ initial: "[1]", generator: `[[${round(-1 / mean)}]]` },
    ...(family === "exponential" && isFormula(time) && { rate: inverse(time) }),
    ...(family === "discrete" && { probs: "[0.25, 0.5, 0.25]" }),
    ...{ p: round(Math.min(1 / mean, 0.5)), q: `exp(-${round(0.785 / mean ** 2)})`, beta: "2" },
    ...(family === "hazard" && { rate: `${round(1.5 / mean ** 2)} * t` }),
    ...(family === "rayleigh" && { sigma: round(mean / 1.2533) }),
    ...(old?.family === family && kept),
  };
  return [...form, ...("location" in kept ? ["location"] : [])].map((key) => [
    key,
    values[key] ?? kept[key] ?? "1",
  ]);
}

function preview(id, text) {
  const own = previews.get(id) ?? previews.set(id, { found: {} }).get(id);
  if (isSettled() && !isTyping()) own.typed = null;
  const rows = state.doc.outline.parameters;
  const parameters = Object.fromEntries(
    rows.map(({ name, value }) => [name, String(slid(name) ?? value)]),
  );
  const body = { text: own.typed ?? text, parameters };
  const key = JSON.stringify(body);
  if (body.text && own.key !== key && !own.isAsking && state.link === "up") {
    own.isAsking = true;
    call("law", body)
      .catch((error) => ({ problem: error.message }))
      .then((found) =>
        Object.assign(own, { found, key: state.link === "up" && key, isAsking: false }),
      )
      .then(redraw);
  }
  own.isStale = own.key !== key;
  return own;
}

function curve({ density, survival, end, mean }) {
  const at = (values) =>
    values.map(
      (y, i) =>
        `${((i * WIDTH) / (values.length - 1)).toFixed(1)},${(HEIGHT - y * (HEIGHT - 4)).toFixed(1)}`,
    );
  const place = (WIDTH * Number(mean)) / end;
  return h(
    "svg",
    {
      viewBox: `0 0 ${WIDTH} ${HEIGHT + 14}`,
      role: "img",
      "aria-label": "The law's density and survival",
    },
    h("polygon.density", { points: `0,${HEIGHT} ${at(density).join(" ")} ${WIDTH},${HEIGHT}` }),
    h("polyline.survival", { points: at(survival).join(" ") }),
    place <= WIDTH && h("path.mean", { d: `M${place},0V${HEIGHT}` }),
    h("path.axis", { d: `M0,${HEIGHT}H${WIDTH}` }),
    h("text", { x: 0, y: HEIGHT + 12 }, "0"),
    h(
      "text",
      { x: WIDTH / 2, y: HEIGHT + 12, "text-anchor": "middle" },
      "density, and survival (dashed)",
    ),
    h("text", { x: WIDTH, y: HEIGHT + 12, "text-anchor": "end" }, Number(end.toPrecision(3))),
  );
}

/**
 * `id` tells the forms of one panel apart. `usualMean` starts a new law off. `commit` takes the law,
 * and perhaps the arguments by which that same law is to be given.
 */
export function lawForm(label, text, commit, { id, none, usualMean, isBrief } = {}) {
  const [law, known] = [parts(text), state.server.laws];
  const own = preview(`${state.doc.id} ${state.selected} ${id}`, text);
  const { mean, problem, missing = [] } = text ? own.found : {};
  const time = 0 < Number(mean) ? Number(mean) : (usualMean ?? USUAL_MEAN);
  const become = (family, form) =>
    commit(family && written(family, startingValues(family, form, law, time)));
  const usualForm = (family) =>
    (family !== "exponential" && known[family]?.find((form) => form.includes("mean"))) ||
    known[family]?.[0];
  const families = [...new Set([...USUAL, ...Object.keys(known)])].map((name) => [
    name,
    WORDS[name] ?? name.replace("_", " "),
  ]);
  const forms = (law && Object.hasOwn(known, law.family) && known[law.family]) || [];
  const keys = law?.given.map(([key]) => key).filter((key) => key !== "location") ?? [];
  const form = forms.find((one) => [...one].sort().join() === [...keys].sort().join()) ?? keys;
  // From the fields themselves: the model may not have caught up with the last one yet.
  const typed = ({ target }) =>
    written(
      law.family,
      [...target.closest(".law").querySelectorAll("input")].map((x) => [x.name, x.value.trim()]),
    );
  return h(
    "div.law",
    { role: "group", "aria-label": label },
    h(
      "div.columns",
      field(
        "Law",
        choice(
          "Law",
          law?.family ?? (text && "as typed"),
          [["", none || "Choose a law…"], ...families],
          (family) => become(family, usualForm(family)),
        ),
      ),
      forms.length > 1 &&
        field(
          "Given by",
          choice(
            "Given by",
            form.join(", "),
            forms.map((one) => one.join(", ")),
            (names, event) => commit(typed(event), names.split(", ")),
          ),
        ),
    ),
    law
      ? h(
          "div.columns",
          {
            key: law.family + keys.join(),
            oninput: (event) => redraw((own.typed = typed(event))),
            onchange: (event) => commit(typed(event)),
          },
          law.given.map(([key, value]) =>
            field(
              ARGUMENT_WORDS[key] ?? key,
              input(key, value, () => {}, { name: key }),
            ),
          ),
        )
      : text && field("As typed", input("As typed", text, commit)),
    mean !== undefined &&
      !isBrief &&
      h(
        "figure",
        { classes: { stale: own.isStale } },
        own.found.density && curve(own.found),
        h("figcaption", "Mean time ", h("b", mean.replace("inf", "∞"))),
      ),
    problem && !missing.length && own.typed && !own.isStale && h("p.fault", problem),
    h("div.chips", missing.map(parameterMaker)),
  );
}
