// The views that lead to a decision: losses, a year, uncertainty, the optimum and the best policy.

import { edit, isSettled } from "./document.js";
import { h } from "./dom.js";
import { choice, field, input, removal, section, segments, tick } from "./fields.js";
import { titleOf } from "./results.js";
import { redraw, state } from "./state.js";
import {
  isProfit,
  measureNames,
  noParameter,
  parameterNames,
  settings,
  title,
  usualRange,
  view,
} from "./studies.js";

const AIMS = [
  ["minimize", "Least"],
  ["maximize", "Greatest"],
];
/** These have no total, or have it under another name. */
const WITHOUT_TOTAL = /^(mtsf|(un)?availability|failure_frequency|mean_(up|down)_time)$/;
const WAITING = "Waiting for the measures.";

const titled = (names) => names.map((name) => [name, titleOf(name)]);
const mainMeasure = () => (measureNames().includes("production") ? "production" : "availability");

/** By the text, since a model that is too large to draw may have them too. */
export function hasChoices() {
  return state.doc.outline.kind !== "system" && /\baction["']?\s*=/.test(state.doc.text);
}

/** Chooses a default once the measures are known, so that no later edit changes the question. */
function measureFor(study, usual) {
  const { chosen } = settings(study);
  if (measureNames().length) chosen.name ??= usual;
  return !chosen.name && WAITING;
}

/** A card for each of the `rows`, and a way to `add` one for another parameter. */
function parameterCards(label, rows, { fields, add, remove }) {
  const card = (row, place) =>
    h(
      "div.entry.card",
      h(
        "header",
        h("h2", { title: row.name }, row.name),
        removal(`Leave out ${row.name}`, () => remove(row, place)),
      ),
      fields(row),
    );
  const others = parameterNames().filter((name) => !rows.some((row) => row.name === name));
  const more = [["", rows.length ? "Add another…" : "Choose a parameter…"], ...others];
  return section(
    label,
    h("div", rows.map(card)),
    others.length > 0 && choice(label, "", more, add),
  );
}

function losses() {
  const isSystem = state.doc.outline.kind === "system";
  const obstacle = isSystem ? measureFor("losses", mainMeasure()) : "This needs components.";
  const { values, set, pick } = settings("losses", { name: "", gains: false });
  const form = [
    title("Largest losses", "Which components cost the most, in the long run."),
    pick("Loss of", "name", titled([...new Set([mainMeasure(), "availability"])])),
    tick("Also the gain if each never failed (slower)", values.gains, set("gains")),
  ];
  return view("losses", "Ranking", form, values, obstacle);
}

function year() {
  const { values, text, pick } = settings("year", {
    name: "downtime",
    length: "",
    after: "",
    limit: "",
  });
  const unit = state.doc.outline.time_unit;
  const others = measureNames().filter((name) => !WITHOUT_TOTAL.test(name));
  const form = [
    title("A year", "How a total varies from one year, or other period, to the next."),
    pick("Total", "name", [...new Set(["downtime", "failures", ...others])]),
    text("Length", "length", { placeholder: unit ? `a year, in ${unit}` : "such as 8760" }),
    text("Begin after", "after", { placeholder: "0, when all is new" }),
    text("Chance of a total above", "limit", { placeholder: "a limit, if you have one" }),
  ];
  const obstacle =
    !unit && !values.length.trim() && "Give a year’s length, in the model’s unit of time.";
  return view("year", "Finding the distribution", form, values, obstacle);
}

function uncertainty() {
  const waiting = measureFor("uncertainty", mainMeasure());
  const { values, text, pick } = settings("uncertainty", { name: "", target: "" });
  const { uncertainty: rows = [] } = state.doc.outline;
  const set = (name, value) => edit({ do: "set", path: ["uncertainty", name], value });
  const form = [
    title("Uncertainty", "What a measure may be, if the parameters are not known exactly."),
    pick("Measure", "name", titled(measureNames())),
    text("Target", "target", { placeholder: `such as ${mainMeasure()} >= 0.99` }),
    parameterCards("Uncertain in the model", rows, {
      fields: ({ name, value }) =>
        parameterNames().includes(name)
          ? input(`Law of ${name}`, value, (law) => set(name, law), { title: value })
          : h("small", "Several together, as from a fit"),
      add: (name) => set(name, `lognormal(mean=${name}, cv=0.3)`),
      remove: ({ name }) => set(name, null),
    }),
    h("p.hint", "A law, range(2, 8) or fuzzy(2, 5, 8)."),
  ];
  const lack = parameterNames().length
    ? "Choose an uncertain parameter, or put in a fit under Records."
    : noParameter();
  return view("uncertainty", "Drawing", form, values, rows.length ? waiting : lack);
}

/** A profit is made greatest, a cost least, and failing both, availability greatest. */
function usualGoal(names) {
  const [profit, cost] = [names.find(isProfit), names.find((name) => /(^|_)cost$/i.test(name))];
  return { name: profit ?? cost ?? "availability", aim: cost && !profit ? "minimize" : "maximize" };
}

function goal(study, names, more) {
  const { chosen } = settings(study);
  if (isSettled() && names.length && chosen.name === undefined)
    Object.assign(chosen, { ...usualGoal(names), ...chosen });
  const found = settings(study, { name: "", aim: "maximize", ...more });
  return { ...found, aims: segments("Aim", found.values.aim, AIMS, found.set("aim")) };
}

function optimum() {
  const { values, chosen, text, pick, aims } = goal("optimum", measureNames(), { condition: "" });
  const rows = (chosen.rows ??= []);
  const end = (row, label, key) =>
    field(
      label,
      input(`${row.name} ${label.toLowerCase()}`, row[key], (typed) => redraw((row[key] = typed))),
    );
  const parameter = (name) => state.doc.outline.parameters.find((own) => own.name === name);
  const cards = parameterCards("Vary", rows, {
    fields: (row) => h("div.columns", end(row, "From", "low"), end(row, "To", "high")),
    add: (name) => redraw(rows.push({ name, ...usualRange(parameter(name)) })),
    remove: (_, place) => redraw(rows.splice(place, 1)),
  });
  const form = [
    title("Optimum", "The values of parameters that make a measure least or greatest."),
    aims,
    pick("Measure", "name", [...titled(measureNames()), ...rows.map(({ name }) => name)]),
    text("Provided that", "condition", { placeholder: `such as ${mainMeasure()} >= 0.99` }),
    cards,
  ];
  const { aim, name, condition } = values;
  const ranges = Object.fromEntries(rows.map((row) => [row.name, [row.low, row.high]]));
  const obstacle = rows.length ? !name && WAITING : noParameter();
  return view("optimum", "Searching", form, { ranges, aim, name, condition }, obstacle);
}

function policy() {
  // While a choice is open there are no measures to list, so the names are read from the model.
  const { measures = [], states = [], transitions = [] } = state.doc.outline;
  const rewards = [...states, ...transitions].flatMap((own) => own.rewards);
  const names = ["availability", ...[...measures, ...rewards].map(({ name }) => name)];
  const { values, text, aims } = goal("policy", names, { discount: "" });
  const form = [
    title("Best policy", "The action to take in each state that offers a choice."),
    aims,
    text("Measure", "name"),
    h("p.hint", `A sum of multiples of ${[...new Set(names)].join(", ")}.`),
    text("Discount rate", "discount", { placeholder: "none: the long-run rate" }),
  ];
  return view("policy", "Searching", form, values, !values.name.trim() && "Name a measure.");
}

export const DECISIONS = { losses, year, uncertainty, optimum, policy };
