// A system of components: its table, its block diagram, and the panel for one component.

import { findingsAt, measures, Question, troubleAt } from "./answers.js";
import { addAndGo, edit } from "./document.js";
import { h, lettered, picture, pieces } from "./dom.js";
import { amounts, extras, fieldAt, input, nameInput, removal, section } from "./fields.js";
import { FIRST_GRAPH, graphFields } from "./graph_component.js";
import { aboutParameters, heading, ownMeasures, titleFields } from "./inspector.js";
import { entryAdder, inText, keyFields, keysOf, naming } from "./key_form.js";
import { inBrief } from "./shapes.js";
import { select, selectedIn, state } from "./state.js";

// More rows than these would slow every keystroke.
const MOST_ROWS = 300;
/** A component's keys that only its row of the table sets. */
const IN_THE_ROW = { count: null, active: null, crew: null, priority: null };
/** Those of a state graph that its states and transitions show. */
const IN_THE_CARDS = ["initial", "states", "transitions", "clocks"];
const blocks = new Question("blocks", "picture");

function remove(number) {
  edit({ do: "remove_component", component: number });
  select(null);
}

const keyIn = (table, name) => keysOf(table).find((key) => key.name === name);
const componentKey = (name) => keyIn("components", name);
const written = (name) => (/^[\p{L}_][\p{L}\d_]*$/u.test(name) ? name : `\`${name}\``);
const isGraph = ({ more }) => more.includes("transitions");

function row(own, number) {
  const [path, place] = [["components", number], `components/${number}`];
  const amount = (key) =>
    h(
      "td.narrow",
      { "data-field": `${place}/${key}` },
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
  const named = (key, value) =>
    h(
      "td",
      { "data-field": `${place}/${key}` },
      naming(componentKey(key), `${key} of ${own.name}`, value, [...path, key]),
    );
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
    isGraph(own)
      ? h("td", { colspan: 6 }, h("small", own.graph ? "A state graph" : "A state graph: see the Text tab"))
      : [
          amount("active"),
          law("life", "no law"),
          law("repair", "never"),
          named("crew", own.crew),
          amount("priority"),
          named("test", own.test.join(", ")),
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
  const terms = up.split(/\b(?:and|or)\b/).map((term) => term.replace(/[()`]/g, "").trim());
  const own = components.find(
    ({ name, active, count }) => terms.includes(name) && Number(active || count) > 1,
  );
  if (!own)
    return "A component’s name is the number of its units that run. Write a tag as `P-101`.";
  const running = own.active || own.count;
  return `As it stands, one running ${own.name} is enough. To need ${running}, write ${written(own.name)} >= ${running}.`;
}

function graphAdder() {
  const addition = { do: "add_next", path: ["components"], stem: "part", value: FIRST_GRAPH };
  const onclick = () =>
    addAndGo(
      () => edit(addition),
      () => select(`components/${state.doc.outline.components.length - 1}`),
    );
  const title = "A component with states of its own, such as a battery";
  return h("button.quiet.add", { onclick, title }, "Add state graph");
}

export function systemView() {
  const { components, up } = state.doc.outline;
  const isValid = measures.current.problems?.length === 0;
  blocks.follow({}, components.length > 0 && (isValid || blocks.latest?.key === blocks.key));
  const isShown = blocks.full && components.length > 0 && !blocks.current.failure;
  const titles = ["Component", "Units", "Run", "Life", "Repair", "Crew", "Priority", "Test", ""];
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
        { "data-field": "up", classes: { faulty: troubleAt("up") } },
        fieldAt(keyIn("system", "up").label, up, ["up"], {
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
      h("div.chips", entryAdder(keyIn("system", "components")), graphAdder()),
    ),
  );
}

function componentPanel(number) {
  const [own, path] = [state.doc.outline.components[number], ["components", number]];
  const keys = isGraph(own) ? [componentKey("description")] : keysOf("components");
  return [
    heading(own.name, () => remove(number)),
    findingsAt(`components/${number}`),
    keyFields(keys, own, path, { own: IN_THE_ROW }),
    own.graph && graphFields(own.graph, number),
    inText({ more: own.more.filter((key) => !(own.graph && IN_THE_CARDS.includes(key))) }),
  ];
}

function systemPanel() {
  const { outline } = state.doc;
  const { label, proposed } = keyIn("system", "rewards");
  const first = written(outline.components[0]?.name ?? "").replace("``", "1");
  const rewards = section(
    label,
    h("div.formulas", amounts("reward", ["rewards"], outline.rewards, proposed, first)),
  );
  const [front, folded] = keyFields(keysOf("system"), outline, [], {
    own: { up: null, components: null, rewards },
  });
  const general = fieldAt("General clocks", outline.general, ["general"], {
    how: "set_numbers",
    placeholder: "such as repair, pump.life",
    hint: "These stay as g(t) in the closed forms, even if they are exponential.",
  });
  return [
    titleFields(),
    front,
    ownMeasures(),
    folded,
    aboutParameters(),
    extras("Closed forms", Boolean(outline.general), general),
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
