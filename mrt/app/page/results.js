// The panel that is always in view: the measures, and the parameters that move them.

import { findings, findingsAt, measures, sentence, troubleAt } from "./answers.js";
import { edit, isSettled } from "./document.js";
import { h } from "./dom.js";
import { adder, goToField, input, nameInput, parameterMaker, removal } from "./fields.js";
import { change, redraw, slid, state } from "./state.js";
import { showLine } from "./text.js";

const TITLES = {
  mtsf: "MTSF",
  availability: "Availability",
  unavailability: "Unavailability",
  failure_frequency: "Failure frequency",
  mean_up_time: "Mean up time",
  mean_down_time: "Mean down time",
};
const NOTCHES = 200;
const MOST_PARAMETERS = 200;
// A longer one needs a line to itself.
const LONG_NAME = 12;
/** By parameter: the value about which its slider was laid out. */
const anchors = new Map();
/** The model whose costly measures were asked for. */
let wantsAll = null;

export function titleOf(measure) {
  return Object.hasOwn(TITLES, measure) ? TITLES[measure] : measure;
}

export function isBlank() {
  const { states, components } = state.doc.outline;
  return (states ?? components)?.length === 0;
}

export function followModel() {
  if (isSettled() && !state.isSliding) state.changes = {};
  measures.follow(
    { changes: state.changes, every: wantsAll === state.doc.outline.meaning },
    !isBlank(),
  );
}

function goTo({ places: [place], field }) {
  if (place?.startsWith("line/")) showLine(Number(place.slice(5)));
  else if (field && state.doc.outline.kind) goToField(field);
  else change({ tab: "text" });
}

function toOwnMeasures() {
  change({ tab: "model", selected: null }, () =>
    document.querySelector(".own-measures .add")?.click(),
  );
}

function measureRow({ measure, value, method, "95% interval": interval }, usualMethod) {
  const differs = method !== usualMethod;
  return h(
    "div.measure",
    {
      "data-measure": measure,
      classes: { main: measure === "mtsf" || measure === "availability" },
      title: `${measure}, by ${method}`,
    },
    h("dt", titleOf(measure)),
    h("dd", value.replace("inf", "∞")),
    (interval || differs) &&
      h("small", [interval && `95%: ${interval}`, differs && method].filter(Boolean).join(" · ")),
  );
}

function numbers(answer) {
  const askForAll = () => redraw((wantsAll = state.doc.outline.meaning));
  return h(
    "div.numbers",
    { classes: { stale: measures.isStale }, "aria-busy": measures.isStale },
    answer.measures.length > 0 &&
      h(
        "p.method",
        `By ${answer.method}, `,
        answer.isSimulated
          ? "with 95% intervals"
          : h("span", { title: "The estimated relative error" }, `relative error ${answer.error}`),
      ),
    answer.units.map((line) => h("p.method", line)),
    h(
      "dl",
      answer.measures.map((row) => measureRow(row, answer.method)),
    ),
    answer.waiting.length > 0 &&
      h(
        "button",
        { onclick: askForAll },
        `Find ${answer.waiting.map(titleOf).join(", ")} too (slower)`,
      ),
    answer.notes.map((note) => h("p.doubt", sentence(note))),
    !answer.settles &&
      state.tab !== "curves" &&
      h("button", { onclick: () => change({ tab: "curves" }) }, "Show its curves"),
  );
}

function scaleOf({ name, number, scale }) {
  const id = `${state.doc.id} ${name} ${scale}`;
  const made = (anchor) => {
    const top =
      scale === "chance"
        ? 1
        : scale === "whole"
          ? Math.max(2 * Math.round(anchor), 10)
          : 2 * Math.abs(anchor) || 1;
    const low = anchor < 0 ? -top : 0;
    if (scale === "whole")
      return { notches: top - 1, value: (notch) => notch + 1, notch: (value) => value - 1 };
    if (scale === "ratio")
      return {
        notches: NOTCHES,
        value: (notch) => anchor * 100 ** (notch / NOTCHES - 0.5),
        notch: (value) => NOTCHES * (Math.log10(value / anchor) / 2 + 0.5),
      };
    return {
      notches: NOTCHES,
      value: (notch) => low + ((top - low) * notch) / NOTCHES,
      notch: (value) => (NOTCHES * (value - low)) / (top - low),
    };
  };
  const old = anchors.has(id) && made(anchors.get(id));
  // At an end it is laid out anew, so that it can go on.
  if (
    !old ||
    (!state.isSliding && !(old.notch(number) > 0.5 && old.notch(number) < old.notches - 0.5))
  )
    anchors.set(id, number);
  return made(anchors.get(id));
}

function slider(own, path) {
  const { notches, value, notch } = scaleOf(own);
  const valueOf = ({ target }) =>
    own.scale === "whole"
      ? value(target.valueAsNumber)
      : Number(value(target.valueAsNumber).toPrecision(3));
  const letGo = () => change({ isSliding: false });
  const shown = slid(own.name) ?? own.number;
  return h("input", {
    ...{
      type: "range",
      min: 0,
      max: notches,
      value: Math.round(notch(shown)),
      "aria-label": own.name,
      "aria-valuetext": String(shown),
    },
    oninput: (event) =>
      change({ isSliding: true, changes: { ...state.changes, [own.name]: valueOf(event) } }),
    onchange: (event) => letGo(edit({ do: "set", path, value: valueOf(event) })),
    // One that is let go where it was taken has no change.
    onpointerup: () => setTimeout(letGo),
    onblur: letGo,
  });
}

function parameter(own, number) {
  const [path, place] = [["parameters", number], `parameters/${number}`];
  const commit = (value) => edit({ do: "set_formula", path, value });
  return h(
    "div.parameter.entry",
    {
      "data-field": place,
      classes: { [troubleAt(place)]: troubleAt(place), long: own.name.length > LONG_NAME },
      title: [own.name, own.meaning].filter(Boolean).join(": "),
    },
    h(
      "div.pair",
      nameInput("parameter", ["parameters"], number, own.name),
      input(`Value of ${own.name}`, String(slid(own.name) ?? own.value), commit, {
        class: "value",
      }),
      own.scale && slider(own, path),
      removal(`Remove ${own.name}`, () => edit({ do: "set", path, value: null })),
    ),
    findingsAt(place),
    measures.latest?.unused?.includes(own.name) && h("p.hint", "Nothing uses it yet."),
  );
}

export function results() {
  const { parameters, kind } = state.doc.outline;
  const found = findings();
  const hasFaults = found.some(({ isFault }) => isFault);
  const shown = !hasFaults && !isBlank() && !measures.current.failure && measures.full;
  const finding = (own) =>
    h(`button.finding.${own.isFault ? "fault" : "doubt"}`, { onclick: () => goTo(own) }, own.text);
  return h(
    "aside.results",
    h(
      "section.measures",
      { "aria-label": "Measures" },
      h(
        "header",
        h("h2", hasFaults ? "To mend" : "Measures"),
        shown && measures.isStale && h("span.outdated", "out of date"),
        shown && !measures.isStale && shown.isRough && h("span.outdated", "rough"),
      ),
      h(
        "div.scroll",
        h("div.findings", found.slice(0, 40).map(finding)),
        h("div.chips", [...new Set(found.flatMap(({ missing }) => missing))].map(parameterMaker)),
        shown && numbers(shown),
        isBlank() && h("p.hint", "MTSF, availability and the rest appear here."),
        shown && kind && h("button.quiet.add", { onclick: toOwnMeasures }, "A measure of your own"),
      ),
      measures.status("Solving"),
    ),
    h(
      "section.parameters",
      { inert: state.link !== "up" },
      h(
        "header",
        h("h2", "Parameters"),
        (kind || parameters.length > 0) && adder("parameter", ["parameters"], "x", "1"),
      ),
      h(
        "div.scroll",
        parameters.slice(0, MOST_PARAMETERS).map(parameter),
        parameters.length > MOST_PARAMETERS && h("p.hint", "The others are in the Text tab."),
        !parameters.length &&
          h(
            "p.hint",
            "Type a name such as lambda into a law, in place of a number. It gets a slider here, and can be swept.",
          ),
      ),
    ),
  );
}
