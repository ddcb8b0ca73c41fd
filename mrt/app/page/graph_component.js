// The panel for a component that is a state graph: its states' levels and its transitions.

import { edit } from "./document.js";
import { h } from "./dom.js";
import { choice, field, fieldAt, input, removal, section, tick } from "./fields.js";
import { inText, keyFields, keysOf } from "./key_form.js";
import { lawForm } from "./law_form.js";
import { redraw } from "./state.js";

/** What a new one starts as. */
export const FIRST_GRAPH = {
  initial: "good",
  transitions: [
    { from: "good", to: "failed", dist: "exponential(mean=1000)" },
    { from: "failed", to: "good", dist: "exponential(mean=10)" },
  ],
  states: { good: { level: 1 }, failed: { level: 0 } },
};

export function graphFields({ states, transitions }, within) {
  const change = (own) => edit({ ...own, within });
  const [level] = keysOf("component_states");
  const names = states.map(({ name }, number) => [String(number), name]);

  const stateCard = (own, number) => {
    const rename = (name) => change({ do: "rename", path: ["states", number], name });
    const path = ["components", within, "states", number, level.name];
    const more = { placeholder: own.up ? "1" : "0", "aria-label": `Level of ${own.name}` };
    return h(
      "div.entry.card",
      h(
        "div.pair",
        input(`Name of state ${number + 1}`, own.name, rename, { class: "name" }),
        removal(`Remove ${own.name}`, () => change({ do: "remove_state", state: number })),
      ),
      h(
        "div.columns.level",
        fieldAt(level.label, own.level, path, more),
        tick("Starts here", own.initial, (on) =>
          on ? change({ do: "start_in", state: number }) : redraw(),
        ),
      ),
      inText(own),
    );
  };

  const transitionCard = (own, transition) => {
    const path = ["components", within, "transitions", transition];
    const title = `${states[own.from].name} → ${states[own.to].name}`;
    const end = (label, key) =>
      field(
        label,
        choice(label, String(own[key]), names, (state) =>
          change({ do: "set_end", transition, end: key, state: Number(state) }),
        ),
      );
    const setLaw = (law, form) => change({ do: "set_law", transition, law, form });
    const setClock = (name) => change({ do: "set_clock", transition, name });
    const clock = field("Clock", input("Clock", own.clock, setClock, { placeholder: "its own" }));
    const dist = lawForm("Law", own.law, setLaw, { id: path.join("/"), isBrief: true });
    return h(
      "div.entry.card",
      { role: "group", "aria-label": title },
      h(
        "div.pair",
        h("b", title),
        removal(`Remove ${title}`, () => change({ do: "remove_transition", transition })),
      ),
      h("div.columns", end("From", "from"), end("To", "to")),
      keyFields(keysOf("component_transitions"), own, path, { own: { clock, dist } }),
      inText(own),
    );
  };

  const adding = (words, own) => h("button.quiet.add", { onclick: () => change(own) }, words);
  const joining = { do: "add_transition", source: 0, target: states.length - 1 };
  return [
    section(
      "States",
      h("p.hint", level.hint),
      h("div", states.map(stateCard)),
      adding("Add state", { do: "add_state" }),
    ),
    section(
      "Transitions",
      h("div", transitions.map(transitionCard)),
      states.length > 0 && adding("Add transition", joining),
    ),
  ];
}
