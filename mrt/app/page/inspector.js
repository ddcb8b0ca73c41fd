// The panel for what is selected in a state diagram, and for the model itself.

import { findingsAt, measures } from "./answers.js";
import { addTransition, removeSelected } from "./diagram.js";
import { edit } from "./document.js";
import { h, lettered, pieces } from "./dom.js";
import {
  amounts,
  choice,
  extras,
  field,
  fieldAt,
  input,
  section,
  segments,
  tick,
} from "./fields.js";
import { byName, keyFields, keysOf } from "./key_form.js";
import { lawForm } from "./law_form.js";
import { colourOf, inBrief } from "./shapes.js";
import { focusOn, redraw, select, selectedIn, state } from "./state.js";

const PROFIT = ["profit", "100*availability"];
const MISSION = ["mission", "reliability(1000)"];

export function heading(title, onremove) {
  return h(
    "header",
    h(
      "button.quiet.back",
      {
        "aria-label": "Back to the model",
        title: "Back to the model (Esc)",
        onclick: () => select(null),
      },
      "‹",
    ),
    h("h2", title),
    h("button.quiet.danger", { onclick: onremove }, "Delete"),
  );
}

const swatch = (clock) => h("i.swatch", { style: `background: ${colourOf(clock)}` });

/** The named clocks that run or are paused in a state. */
function clocksIn(number) {
  const { states, transitions } = state.doc.outline;
  const running = transitions
    .filter(({ from, clock }) => from === number && clock)
    .map(({ clock }) => clock);
  return [...new Set([...running, ...states[number].paused])];
}

function statePanel(number) {
  const { states, clocks, transitions, policy } = state.doc.outline;
  const [own, path] = [states[number], ["states", number]];
  const set = (key, value) => ({ do: "set", path: [...path, key], value });
  const become = (kind) =>
    edit(set("up", kind !== "down"), set("degraded", kind === "degraded" || null));
  const idle = clocks.map(({ name }) => name).filter((name) => !clocksIn(number).includes(name));
  const running = clocksIn(number).filter((name) => !own.paused.includes(name));
  const way = ({ from, to, clock, law, action }, i) =>
    from === number &&
    h(
      "button.row",
      { onclick: () => select(`transitions/${i}`) },
      swatch(clock),
      h("span", "to ", lettered(pieces(states[to].name))),
      h("small", action && `${action}: `, clock || inBrief(law)),
    );
  const others = states.map(({ name }, i) => [String(i), name]);
  const up = [
    segments(
      "The system is",
      !own.up ? "down" : own.degraded ? "degraded" : "up",
      [
        ["up", "Up"],
        ["degraded", "Degraded"],
        ["down", "Down"],
      ],
      become,
    ),
    tick(
      `The system starts here${own.chance && `, with chance ${own.chance}`}`,
      own.initial,
      (on) => (on ? edit({ do: "start_in", state: number }) : redraw()),
    ),
  ];
  const label = fieldAt("Label", own.label, [...path, "label"], {
    how: "set",
    placeholder: "such as O, F_{ur}",
    hint: /[_^](?!\{[^{}]+\})/.test(own.label) && "A subscript needs braces: F_{ur}.",
  });
  const actions = new Set(
    transitions.filter(({ from, action }) => from === number && action).map(({ action }) => action),
  );
  const chosen = policy.find(({ name }) => name === own.name)?.value ?? "";
  const choose = (value) => edit({ do: "set", path: ["policy", own.name], value });
  const [front, folded] = keyFields(keysOf("states"), own, path, {
    own: { up, label },
    among: { paused: idle, speeds: running },
  });
  return [
    heading("State", removeSelected),
    findingsAt(`states/${number}`),
    field(
      "Name",
      input("Name", own.name, (name) => edit({ do: "rename", path, name })),
    ),
    front,
    (actions.size > 1 || chosen) &&
      h(
        "div",
        { "data-field": `states/${number}/policy` },
        field("Action", choice("Action", chosen, [["", "not chosen yet"], ...actions], choose)),
      ),
    section(
      "Transitions",
      h("div", transitions.map(way)),
      choice(
        "Add a transition to",
        "",
        [["", "Add a transition to…"], ...others],
        (to) => to && addTransition(number, Number(to)),
      ),
    ),
    folded,
  ];
}

function transitionPanel(number) {
  const { states, clocks, transitions } = state.doc.outline;
  const [own, path] = [transitions[number], ["transitions", number]];
  const names = states.map(({ name }, i) => [String(i), name]);
  const end = (label, key) =>
    field(
      label,
      choice(label, String(own[key]), names, (to) =>
        edit({ do: "set_end", transition: number, end: key, state: Number(to) }),
      ),
    );
  const clock = clocks.find(({ name }) => name === own.clock);
  const setClock = (name) => edit({ do: "set_clock", transition: number, name });
  const chip = ({ name }) =>
    h(
      "button.chip",
      { "aria-pressed": name === own.clock, onclick: () => setClock(name) },
      swatch(name),
      h("span", name),
    );
  const sharing = own.dist
    ? 0
    : transitions.filter(({ clock, dist }) => clock && clock === own.clock && !dist).length;
  const through = clocksIn(own.from).filter(
    (name) => name !== own.clock && clocksIn(own.to).includes(name),
  );
  const carried = measures.current.marks?.carried[number];
  const carrying = (name) => {
    const keeps = !own.restart.includes(name);
    const words = [
      h("b", name),
      " carries on",
      keeps && carried && !carried.includes(name) && h("small", " (its age makes no difference)"),
    ];
    return tick(words, keeps, (on) =>
      edit({ do: "tick", path: [...path, "restart"], name, on: !on }),
    );
  };
  const isShared = transitions.some((other) => other !== own && other.clock === own.clock);
  const naming = [
    field(
      "Clock",
      input("Clock", own.clock, setClock, { placeholder: "such as life or repair" }),
      !own.law &&
        "The activity whose end moves the system. Use one name wherever it is the same activity.",
    ),
    h(
      "div.chips",
      clocks.map(chip),
      clock && isShared && h("button.chip", { onclick: () => setClock("") }, "A clock of its own"),
    ),
  ];
  const setLaw = (law, form) => edit({ do: "set_law", transition: number, law, form });
  const dist = [
    lawForm("Law of the clock", own.law, setLaw),
    sharing > 1 && h("p.hint", `The ${sharing} transitions on this clock share its name and law.`),
    clock &&
      own.law.startsWith("exponential") &&
      tick("General: g(t) in the closed forms", clock.general, (on) =>
        edit({ do: "tick", path: ["general"], name: own.clock, on }),
      ),
  ];
  const keys = keysOf("transitions");
  const key = (name) => keys.find((one) => one.name === name);
  // One that no longer runs on both sides must still be there to untick.
  const across = [...new Set([...through, ...own.restart])];
  const restart = across.length > 0 && section(key("restart").label, across.map(carrying));
  const { label: title, blank, hint } = key("action");
  const setAction = (name) => edit({ do: "set_action", transition: number, name });
  const action = field(title, input(title, own.action, setAction, { placeholder: blank }), hint);
  const label = { how: "set", placeholder: "such as g(t)" };
  const view = fieldAt("Label", own.label, [...path, "label"], label);
  return [
    heading("Transition", removeSelected),
    findingsAt(`transitions/${number}`),
    h("div.columns", end("From", "from"), end("To", "to")),
    keyFields(keys, own, path, {
      own: { clock: naming, dist, restart, action },
      among: { restoration: clocksIn(own.from) },
      after: { [key("prob").fold]: { view, isSet: own.label } },
    }),
  ];
}

export function titleFields() {
  const { name, description, time_unit: unit } = state.doc.outline;
  const describe = ({ target }) => edit({ do: "set", path: ["description"], value: target.value });
  return [
    h("header", h("h2", "Model")),
    fieldAt("Title", name, ["name"], { how: "set" }),
    field("Description", h("textarea", { rows: 3, value: description, onchange: describe })),
    fieldAt("Unit of time", unit, ["time_unit"], {
      how: "set",
      placeholder: "such as hours",
      hint: "All laws and answers are in this unit. Changing it converts no number.",
    }),
  ];
}

export function ownMeasures() {
  const rows = state.doc.outline.measures;
  const hasProfit = rows.some(({ name }) => name === "profit");
  return section(
    "Measures of your own",
    h("p.hint", "Such as 100*availability - 20*busy, or reliability(8760)."),
    h(
      "div.formulas.own-measures",
      amounts("measure", ["measures"], rows, ...(hasProfit ? MISSION : PROFIT)),
    ),
  );
}

/** What is said of each parameter. */
export function aboutParameters() {
  const { parameters, glossary, uncertainty } = state.doc.outline;
  const names = parameters.map(({ name }) => name);
  const hint = "A law such as lognormal(mean=0.01, cv=0.3), or range(2, 8).";
  return (
    names.length > 0 &&
    extras(
      "Meanings and uncertainty",
      false,
      h(
        "div.lines",
        byName({ label: "Meaning" }, glossary, ["glossary"], names, "set"),
        byName({ label: "Uncertainty", hint }, uncertainty, ["uncertainty"], names, "set"),
      ),
    )
  );
}

function modelPanel() {
  const { clocks, transitions, ages } = state.doc.outline;
  const row = ({ name, law, general }) => {
    const first = transitions.findIndex(({ clock }) => clock === name);
    const show = () => select(`transitions/${first}`, '[aria-label="Law"]');
    return h(
      "div.entry",
      h(
        "div.pair",
        swatch(name),
        input(
          `Name of clock ${name}`,
          name,
          (text) => edit({ do: "rename_clock", old: name, name: text }),
          { class: "name" },
        ),
        h(
          "button.row",
          { onclick: show, disabled: first < 0, title: law },
          h("small", lettered(pieces(inBrief(law || transitions[first]?.law || "no law")))),
        ),
        h("input", {
          type: "checkbox",
          checked: general,
          "aria-label": `${name} is general`,
          onchange: ({ target }) =>
            edit({ do: "tick", path: ["general"], name, on: target.checked }),
        }),
      ),
    );
  };
  return [
    titleFields(),
    clocks.length > 0 &&
      section(
        "Clocks",
        h("div.clocks", clocks.map(row)),
        h(
          "p.hint",
          "A ticked clock counts as general even if it is exponential: in the marks, and as g(t) in the closed forms.",
        ),
      ),
    ownMeasures(),
    clocks.length > 0 &&
      extras(
        "Ages at the start",
        ages.length > 0,
        byName(
          { label: "Age", blank: "new" },
          ages,
          ["ages"],
          clocks.map(({ name }) => name),
        ),
      ),
    aboutParameters(),
  ];
}

export function inspector() {
  const [node, arrow] = [selectedIn("states"), selectedIn("transitions")];
  const panel =
    node !== null ? statePanel(node) : arrow !== null ? transitionPanel(arrow) : modelPanel();
  // Enter or Esc in a field hands the keys back to the sheet.
  const onkeydown = (event) => {
    const isDone =
      event.key === "Escape" ||
      (event.key === "Enter" && event.target.matches('[aria-label="Name"]'));
    if (!isDone || !state.selected) return;
    event.stopPropagation();
    focusOn(`[data-place="${state.selected}"]`);
  };
  return h(
    "aside.inspector",
    { key: node ?? arrow ?? null, onkeydown },
    h("div", { key: state.selected }, panel),
  );
}
