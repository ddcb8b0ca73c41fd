// Curves, sweeps, cut-offs and closed forms. Each follows the model while its tab is open.

import { measures, Question, sentence } from "./answers.js";
import { edit, fileName } from "./document.js";
import { bytes, h, lettered, mathematics, offer, picture } from "./dom.js";
import { choice, field, input, section, tick } from "./fields.js";
import { isBlank, titleOf } from "./results.js";
import { redraw, state } from "./state.js";

const CURVES = {
  reliability: "Reliability R(t)",
  availability: "Availability A(t)",
  unavailability: "Unavailability",
  downtime: "Downtime so far",
  failures: "Failures so far",
};
const FILES = { svg: "Plot, SVG", png: "Plot, PNG", xlsx: "Table, Excel", csv: "Table, CSV" };
const questions = {
  curves: new Question("curves", "picture"),
  sweep: new Question("sweep", "picture"),
  cutoff: new Question("cutoff", "finding"),
  forms: new Question("forms", "blocks"),
  optimum: new Question("optimum", "finding"),
  policy: new Question("policy", "finding"),
  losses: new Question("losses", "blocks"),
  year: new Question("year", "finding"),
  uncertainty: new Question("uncertainty", "blocks"),
};

/** What the user has chosen for a study of this model, over its defaults. */
export function settings(study, defaults) {
  const chosen = ((state.doc.studies ??= {})[study] ??= {});
  const values = { ...defaults, ...chosen };
  const set = (key) => (value) => redraw((chosen[key] = value));
  const text = (label, key, more) => field(label, input(label, values[key], set(key), more));
  const pick = (label, key, options) => field(label, choice(label, values[key], options, set(key)));
  const ticks = (options) =>
    options.map(([name, words]) =>
      tick(words, values.names.includes(name), (on) =>
        set("names")(
          options
            .map(([own]) => own)
            .filter((own) => (own === name ? on : values.names.includes(own))),
        ),
      ),
    );
  const vary = () =>
    field(
      "Vary",
      choice("Vary", values.parameter, parameterNames(), (name) => redraw(turnTo(name, chosen))),
    );
  return { values, chosen, set, text, pick, ticks, vary };
}

/** A range suits only the parameter that it was typed for. */
function turnTo(parameter, chosen) {
  ["low", "high", "count"].forEach((key) => delete chosen[key]);
  chosen.parameter = parameter;
}

function block({ heading, paragraph, equation, table, numeric, caption }) {
  if (heading) return h("h2", heading);
  if (equation)
    return h(
      "div.equation",
      equation.map((line) => h("div", mathematics(line))),
    );
  if (!table) return h("p", paragraph);
  const row = (tag) => (cells) =>
    h(
      "tr",
      cells.map((cell, i) => h(tag, { classes: { number: numeric[i] } }, lettered(cell))),
    );
  return h(
    "div.table",
    h(
      "table",
      caption && h("caption", caption),
      h("thead", row("th")(table[0])),
      h("tbody", table.slice(1).map(row("td"))),
    ),
  );
}

/** Built once for each value, so that a slider need not wait for hundreds of formulas. */
const shownOnce = (part, build) => (answer) => {
  const shown = (answer.shown ??= {});
  if (answer[part] && shown[part]?.from !== answer[part])
    shown[part] = { from: answer[part], tree: build(answer[part]) };
  return shown[part]?.tree;
};
export const shownBlocks = shownOnce("blocks", (blocks) => h("div.document", blocks.map(block)));
export const shownPicture = shownOnce("picture", (svg) => picture(svg, "Plot"));

function adoption(edits, disabled) {
  const onclick = () => edit(...edits);
  return edits.length
    ? h("div.adoption", h("button.primary", { disabled, onclick }, "Put into the model"))
    : h("p.adoption.hint", "The model has this already.");
}

function answerView(study, answer, isStale) {
  const { files = {}, warnings = [] } = answer;
  const name = (extension) => `${fileName().replace(/\.toml$/i, "")}-${study}.${extension}`;
  return h(
    "div.answer",
    { classes: { stale: isStale }, "aria-busy": isStale },
    answer.finding && h("p.verdict", answer.finding),
    answer.caveat && h("p.doubt", answer.caveat),
    answer.edits && adoption(answer.edits, isStale),
    shownPicture(answer),
    warnings.map((warning) => h("p.doubt", sentence(warning))),
    h(
      "div.chips",
      Object.entries(FILES).map(
        ([extension, words]) =>
          files[extension] &&
          h(
            "button",
            { disabled: isStale, onclick: () => offer(name(extension), bytes(files[extension])) },
            words,
          ),
      ),
    ),
    shownBlocks(answer),
  );
}

/** `obstacle` says what is missing before the study can be asked for. */
export function view(study, verb, form, details, obstacle) {
  const question = questions[study];
  const { problems, isCancelled } = measures.current;
  // A choice that is left open is a fault, and the best policy mends it.
  const mayMend = study === "policy";
  const reason = isBlank()
    ? "Draw the model first."
    : problems?.length && !mayMend
      ? "Mend the model first: see the right-hand panel."
      : obstacle;
  const isSliding = Object.keys(state.changes).length > 0;
  question.follow(details, !reason && !isSliding && Boolean(problems || isCancelled));
  const shown = !reason && !question.current.failure && question.full;
  return [
    h("aside.inspector", { key: study }, h("div", form)),
    h(
      "div.study",
      { key: study },
      h(
        "div.state-line",
        shown && question.isStale && h("span.outdated", "out of date"),
        shown && !question.isStale && shown.isRough && h("span.outdated", "rough"),
        !reason && question.status(verb),
      ),
      reason ? h("div.empty", h("p", reason)) : shown && answerView(study, shown, question.isStale),
    ),
  ];
}

export const title = (words, hint) => [h("header", h("h2", words)), h("p.hint", hint)];
export const parameterNames = () => state.doc.outline.parameters.map(({ name }) => name);
export const isProfit = (name) => name.toLowerCase() === "profit";
export const noParameter = () =>
  parameterNames().length
    ? "Choose a parameter to vary."
    : "This needs a parameter. Type a name such as lambda into a law, in place of a number.";

export function measureNames() {
  const { measures: rows = [], waiting = [] } = measures.full ?? {};
  return [...rows.map(({ measure }) => measure), ...waiting];
}

function curves() {
  const { values, text, ticks } = settings("curves", {
    names: ["reliability", "availability"],
    until: "",
    times: "",
  });
  const form = [
    title("Curves", "From the start, over time."),
    section("Show", ticks(Object.entries(CURVES))),
    text("Until", "until", { placeholder: "a span that suits each curve" }),
    text("Times in the table", "times", { placeholder: "such as 100, 720, 8760" }),
  ];
  return view(
    "curves",
    "Following the curves",
    form,
    values,
    !values.names.length && "Tick a curve.",
  );
}

/** The chosen parameter. If the model has lost it, no other takes its place unasked. */
function varied(chosen) {
  const rows = state.doc.outline.parameters;
  if (rows.length) chosen.parameter ??= rows[0].name;
  return rows.find(({ name }) => name === chosen.parameter) ?? {};
}

export function usualRange({ number = 1, scale }) {
  const round = (value) => String(Number(value.toPrecision(2)));
  if (scale === "whole")
    return {
      low: String(Math.max(number - 1, 1)),
      high: String(number + 2),
      count: String(number > 1 ? 4 : 3),
    };
  if (scale === "chance") return { low: "0", high: "1", count: "11" };
  return { low: round(number / 2), high: round(2 * number || 1), count: "16" };
}

function sweep() {
  const own = varied(settings("sweep").chosen);
  const known = measureNames();
  const cheap = measures.full?.measures.map(({ measure }) => measure) ?? [];
  const names = cheap.filter((name) => /^(mtsf|availability|profit)$/i.test(name));
  if (names.length) settings("sweep").chosen.names ??= names;
  const { values, set, text, pick, ticks, vary } = settings("sweep", {
    parameter: own.name ?? "",
    ...usualRange(own),
    ratios: false,
    second: "",
    values: "",
    names,
  });
  const second =
    parameterNames().includes(values.second) && values.second !== values.parameter
      ? values.second
      : "";
  const form = [
    title("Sweep", "The measures as a parameter changes."),
    vary(),
    h("div.columns", text("From", "low"), text("To", "high"), text("Points", "count")),
    tick("In equal ratios", values.ratios, set("ratios")),
    pick("A line for each value of", "second", [
      ["", "nothing else"],
      ...parameterNames().filter((name) => name !== values.parameter),
    ]),
    second && text("Its values", "values", { placeholder: "such as 0.1, 0.2, 0.5" }),
    section("Show", ticks(known.map((name) => [name, titleOf(name)]))),
  ];
  const { names: ticked, ...axes } = { ...values, second: values.values.trim() && second };
  const details = { axes, names: ticked.filter((name) => known.includes(name)) };

  const unticked =
    !details.names.length && (known.length ? "Tick a measure." : "Waiting for the measures.");
  const panels = view("sweep", "Sweeping", form, details, own.name ? unticked : noParameter());
  if (questions.sweep.current.picture) state.doc.swept = axes;
  return panels;
}

function cutoff() {
  const own = varied(settings("cutoff").chosen);
  const known = measureNames();
  const { chosen } = settings("cutoff");
  const name = chosen.name ?? known.find(isProfit) ?? "availability";
  // Once a question is asked, it no longer follows the defaults.
  if (chosen.target || isProfit(name)) chosen.name = name;
  if (isProfit(name)) chosen.target ??= "0";
  const { values, text, vary } = settings("cutoff", {
    parameter: own.name ?? "",
    name,
    target: "",
    low: "",
    high: "",
  });
  const form = [
    title(
      "Cut-off",
      "The value of a parameter at which a measure meets a target, such as break-even.",
    ),
    vary(),
    field(
      "Until",
      choice(
        "Until",
        name,
        known.map((one) => [one, titleOf(one)]),
        (one) => {
          // A target suits only the measure that it was typed for.
          delete chosen.target;
          redraw((chosen.name = one));
        },
      ),
    ),
    text("Meets the target", "target", { placeholder: "such as 0.999" }),
    h("div.columns", text("Search from", "low", { placeholder: "anywhere" }), text("To", "high")),
  ];
  return view(
    "cutoff",
    "Searching",
    form,
    values,
    own.name ? !values.target.trim() && "Give a target." : noParameter(),
  );
}

function forms() {
  const { values, set } = settings("forms", { laws: false });
  const form = [
    title(
      "Closed forms",
      "The derivation as papers print it. To edit it in Word or LaTeX, use Download.",
    ),
    tick("Put in the laws of the general clocks", values.laws, set("laws")),
  ];
  return view("forms", "Deriving", form, values);
}

/** What downloads take over from these tabs. */
export function studyChoices() {
  const { swept, studies } = state.doc;
  const names = [swept?.parameter, swept?.second || swept?.parameter];
  const isSwept = names.every((name) => parameterNames().includes(name));
  return { axes: isSwept ? swept : null, laws: Boolean(studies?.forms?.laws) };
}

export const STUDIES = { curves, sweep, cutoff, forms };
