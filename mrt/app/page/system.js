// A system of components: its table, its block diagram, and the panel for one component.

import { findingsAt, measures, Question, troubleAt } from "./answers.js";
import { edit } from "./document.js";
import { h, lettered, picture, pieces } from "./dom.js";
import {
  adder,
  amounts,
  choice,
  extras,
  field,
  fieldAt,
  input,
  nameInput,
  removal,
  section,
  tick,
} from "./fields.js";
import { heading, ownMeasures, titleFields } from "./inspector.js";
import { lawForm } from "./law_form.js";
import { inBrief } from "./shapes.js";
import { select, selectedIn, state } from "./state.js";

// More rows than these would slow every keystroke.
const MOST_ROWS = 300;
const NEW_COMPONENT = { life: "exponential(mean=1000)", repair: "exponential(mean=10)" };
const NEW_ENTRIES = {
  crew: ["crews", "fitter", { size: 1 }],
  test: ["tests", "proof", { every: 8760 }],
};
const NEW = "\n";
/** A component's keys that its row of the table sets, and the laws that head its panel. */
const IN_THE_ROW = ["count", "active", "crew", "test"];
const MAIN_LAWS = ["life", "repair"];
const blocks = new Question("blocks", "picture");

function remove(number) {
  edit({ do: "remove_component", component: number });
  select(null);
}

/** The rows of the table of keys that have a field: see `forms` in outline.py. */
const keysOf = (table) => state.server.forms[table];
const componentKey = (name) => keysOf("components").find((key) => key.name === name);

/** The field for a key of `entry`, which stands at the path `above`. */
function fieldFor({ name, kind, label, blank, usualMean, choices, refersTo }, entry, above) {
  const [value, path] = [entry[name], [...above, name]];
  const set = (value) => edit({ do: "set", path, value });
  const among = (options) => field(label, choice(label, value, [["", blank], ...options], set));
  switch (kind) {
    case "truth":
      return tick(label, value, (on) => set(on || null));
    case "law": {
      const none = blank ? blank[0].toUpperCase() + blank.slice(1) : undefined;
      return section(label, lawForm(name, value, set, { none, usualMean }));
    }
    case "choice":
      return among(choices);
    case "name":
    case "names":
      return among(state.doc.outline[refersTo].map((other) => other.name));
    case "numbers":
      return fieldAt(label, value, path, { how: "set_numbers", placeholder: blank });
    default:
      return fieldAt(label, value, path, { placeholder: blank });
  }
}

/** A choice among the crews or the tests, which can also make a new one. */
function naming(key, number) {
  const [[table, stem, value], { outline }] = [NEW_ENTRIES[key], state.doc];
  const none = componentKey(key).blank;
  const own = outline.components[number];
  const commit = (chosen) => {
    const names = outline[table].map(({ name }) => name);
    const name =
      chosen !== NEW ? chosen : names.includes(stem) ? `${stem}${names.length + 1}` : stem;
    edit(chosen === NEW && { do: "add", path: [table], name, value }, {
      do: "set",
      path: ["components", number, key],
      value: name,
    });
    if (chosen === NEW) select(null);
  };
  return choice(
    `${key} of ${own.name}`,
    own[key],
    [["", none], ...outline[table].map(({ name }) => name), [NEW, `New ${key}…`]],
    commit,
  );
}

function row(own, number) {
  const [path, place] = [["components", number], `components/${number}`];
  const amount = (key) =>
    h(
      "td.narrow",
      input(
        `${componentKey(key).label} of ${own.name}`,
        own[key],
        (value) => edit({ do: "set_formula", path: [...path, key], value }),
        { placeholder: componentKey(key).blank },
      ),
    );
  const law = (key, none) => {
    const onclick = () => select(place, `[aria-label="${key}"] select`);
    return h(
      "td.wide",
      h(
        "button.cell",
        { onclick, title: own[key], "aria-label": `${key} of ${own.name}` },
        own[key] ? lettered(pieces(inBrief(own[key], true))) : h("small", none),
      ),
    );
  };
  const trouble = troubleAt(place);
  return h(
    "tr",
    {
      "data-place": place,
      classes: { selected: state.selected === place, [trouble]: trouble },
      onclick: ({ target }) => target.closest("select, .remove") || select(place),
    },
    h("td", nameInput("component", ["components"], number, own.name)),
    amount("count"),
    own.more.includes("transitions")
      ? h("td", { colspan: 5 }, h("small", "A state graph: see the Text tab"))
      : [
          amount("active"),
          law("life", "no law"),
          law("repair", "never"),
          h("td", naming("crew", number)),
          h("td", naming("test", number)),
        ],
    h(
      "td.last",
      removal(`Remove ${own.name}`, () => remove(number)),
    ),
  );
}

/** People who run two units often mean that both are needed. */
function conditionHint() {
  const { components, up } = state.doc.outline;
  const terms = up.split(/\b(?:and|or)\b/).map((term) => term.replace(/[()\s]/g, ""));
  const own = components.find(
    ({ name, active, count }) => terms.includes(name) && Number(active || count) > 1,
  );
  if (!own) return "A component’s name is the number of its units that run.";
  const running = own.active || own.count;
  return `As it stands, one running ${own.name} is enough. To need ${running}, write ${own.name} >= ${running}.`;
}

export function systemView() {
  const { components, up } = state.doc.outline;
  const isValid = measures.current.problems?.length === 0;
  blocks.follow({}, components.length > 0 && (isValid || blocks.latest?.key === blocks.key));
  const isShown = blocks.full && components.length > 0 && !blocks.current.failure;
  const titles = ["Component", "Units", "Run", "Life", "Repair", "Crew", "Test", ""];
  return h(
    "div.system",
    h(
      "div.blocks",
      isShown
        ? h(
            "div",
            { classes: { stale: blocks.isStale } },
            picture(blocks.full.picture, "Block diagram"),
          )
        : h(
            "div.empty",
            !components.length && [
              h("h2", "Add the first component"),
              h("p", "Say what the plant is made of and when it is up. mrt works out the states."),
            ],
          ),
      blocks.status("Drawing"),
      isShown && blocks.isStale && h("span.outdated", "out of date"),
    ),
    h(
      "div.components",
      h(
        "div.condition",
        { classes: { faulty: troubleAt("up") } },
        fieldAt("The system is up when", up, ["up"], {
          how: "set",
          placeholder: "pump >= 2 and (valve or bypass)",
          hint: conditionHint(),
        }),
      ),
      components.length > 0 &&
        h(
          "table.grid",
          h(
            "thead",
            h(
              "tr",
              titles.map((title) => h("th", title)),
            ),
          ),
          h("tbody", components.slice(0, MOST_ROWS).map(row)),
        ),
      components.length > MOST_ROWS &&
        h("p.hint", `The other ${components.length - MOST_ROWS} components are in the Text tab.`),
      adder("component", ["components"], "unit", NEW_COMPONENT),
    ),
  );
}

function componentPanel(number) {
  const [own, path] = [state.doc.outline.components[number], ["components", number]];
  const fields = (keys) => keys.map((key) => fieldFor(key, own, path));
  const others = keysOf("components").filter(
    ({ name }) => !IN_THE_ROW.includes(name) && !MAIN_LAWS.includes(name),
  );
  return [
    heading(own.name, () => remove(number)),
    findingsAt(`components/${number}`),
    !own.more.includes("transitions") && [
      fields(MAIN_LAWS.map(componentKey)),
      extras(
        "Spares, common cause and age",
        others.some(({ name }) => own[name]),
        fields(others.filter(({ kind }) => kind === "law")),
        h("div.columns", fields(others.filter(({ kind }) => kind !== "law"))),
      ),
    ],
    own.more.length > 0 && h("p.hint", `In the Text tab: ${own.more.join(", ")}.`),
  ];
}

function entries(noun, title) {
  const [table, stem, value] = NEW_ENTRIES[noun];
  const rows = state.doc.outline[table];
  const entry = (own, number) =>
    h(
      "div.entry.card",
      h(
        "div.pair",
        nameInput(noun, [table], number, own.name),
        removal(`Remove ${own.name}`, () => edit({ do: "remove", path: [table, number] })),
      ),
      h(
        "div.columns",
        keysOf(table).map((key) => fieldFor(key, own, [table, number])),
      ),
      findingsAt(`${table}/${number}`),
    );
  return section(title, h("div", rows.map(entry)), adder(noun, [table], stem, value));
}

function systemPanel() {
  const { outline } = state.doc;
  const { rewards, components } = outline;
  return [
    titleFields(),
    keysOf("system").map((key) => fieldFor(key, outline, [])),
    entries("crew", "Crews"),
    entries("test", "Tests for hidden failures"),
    section(
      "Rewards per unit time",
      h(
        "div.formulas",
        amounts("reward", ["rewards"], rewards, "production", components[0]?.name ?? "1"),
      ),
    ),
    ownMeasures(),
  ];
}

export function systemInspector() {
  const number = selectedIn("components");
  return h(
    "aside.inspector",
    { key: number },
    h("div", number === null ? systemPanel() : componentPanel(number)),
  );
}
