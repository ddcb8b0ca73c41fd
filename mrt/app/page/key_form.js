// Forms made from the tables of keys: see forms.py. `entry` is a part of the outline, and `above`
// the path to it.

import { findingsAt } from "./answers.js";
import { addAndGo, edit } from "./document.js";
import { h } from "./dom.js";
import {
  adder,
  amounts,
  choice,
  extras,
  field,
  fieldAt,
  goToField,
  nameInput,
  removal,
  section,
  tick,
} from "./fields.js";
import { lawForm, parts } from "./law_form.js";
import { state } from "./state.js";

const NEW = "\n";
/** Fields of these kinds are narrow enough to share a line. */
const NARROW = ["count", "number", "chance", "choice"];
/** These have a heading of their own. */
const HEADED = ["law", "entries", "features"];
// A choice of test for more units than these would fill the panel.
const MOST_UNITS = 8;

export const keysOf = (table) =>
  state.server.forms[table] ?? state.server.forms.system.find(({ name }) => name === table).entries;
const systemKey = (table) => keysOf("system").find(({ name }) => name === table);
const nounOf = (table) => table.slice(0, -1);
const namesIn = (table) => state.doc.outline[table].map(({ name }) => name);
const isSet = (value) => (Array.isArray(value) ? value.length > 0 : Boolean(value));
const hintOf = ({ hint }) => hint && h("p.hint", hint);

/** What a new entry with these keys starts with. */
function proposal(keys) {
  const given = keys.filter(({ proposed, kind }) => proposed !== null && kind !== "entries");
  return Object.fromEntries(given.map(({ name, proposed }) => [name, proposed]));
}

export function entryAdder({ name, proposed, entries }, above = []) {
  return adder(nounOf(name), [...above, name], proposed, proposal(entries));
}

/** A choice among the crews, tests or stocks, which can also make a new one. */
export function naming({ refersTo, blank }, label, value, path) {
  const { proposed: stem, entries } = systemKey(refersTo);
  const addition = { do: "add_next", path: [refersTo], stem, value: proposal(entries) };
  const add = () =>
    addAndGo(
      () => edit({ ...addition, named_at: path }),
      () => goToField(`${refersTo}/${namesIn(refersTo).length - 1}`),
    );
  const options = [["", blank], ...namesIn(refersTo), [NEW, `New ${nounOf(refersTo)}…`]];
  const set = (value) => edit({ do: "set", path, value });
  return choice(label, value, options, (chosen) => (chosen === NEW ? add() : set(chosen)));
}

const unitsAt = ([, number]) => Number(state.doc.outline.components[number].count);

/** One test for all the units, or one for each. */
function tests(key, names, path, units) {
  const set = (value) => edit({ do: "set", path, value });
  const one = (name, unit) => {
    const label = `${key.label} of unit ${unit + 1}`;
    const commit = (chosen) => set(names.with(unit, chosen));
    return field(label, choice(label, name, namesIn(key.refersTo), commit));
  };
  return [
    names.length > 1
      ? h("div.columns", names.map(one))
      : field(key.label, naming(key, key.label, names[0] ?? "", path)),
    (names.length > 1 || (names.length > 0 && 1 < units && units <= MOST_UNITS)) &&
      tick("Each unit has its own test", names.length > 1, (on) =>
        set(on ? Array(units).fill(names[0]) : names[0]),
      ),
  ];
}

/** A field for each of `names`, in a table of the model that is by name. */
export function byName(key, rows, path, names, how = "set_formula") {
  const one = (name) => {
    const { value = "", isTable } = rows.find((row) => row.name === name) ?? {};
    const more = { how, placeholder: key.blank, "aria-label": `${key.label} of ${name}` };
    return fieldAt(name, value, [...path, name], { ...more, disabled: isTable });
  };
  const all = new Set([...names, ...rows.map(({ name }) => name)]);
  return section(key.label, hintOf(key), h("div.columns", [...all].map(one)));
}

/** The rewards of a state or a transition. Those that others have are one click away. */
function rewards(key, rows, path) {
  const { states, transitions } = state.doc.outline;
  const known = (path[0] === "states" ? states : transitions).flatMap((one) => one.rewards);
  const others = new Set(known.map(({ name }) => name));
  rows.forEach(({ name }) => others.delete(name));
  const chip = (name) =>
    h("button.chip.add", { onclick: () => edit({ do: "add", path, name, value: "1" }) }, name);
  return section(
    key.label,
    amounts("reward", path, rows, key.proposed, "1"),
    h("div.chips", [...others].map(chip)),
  );
}

function card(title, name, path, fields) {
  // What is at the top may be named elsewhere.
  const remove = path.length === 2 ? { do: "remove", path } : { do: "set", path, value: null };
  return h(
    "div.entry.card",
    { "data-field": path.join("/") },
    h(
      "div.pair",
      title,
      removal(`Remove ${name}`, () => edit(remove)),
    ),
    fields,
    findingsAt(path.join("/")),
  );
}

function entries(key, rows, above) {
  const one = (own, number) => {
    const path = [...above, key.name, number];
    const title = nameInput(nounOf(key.name), path.slice(0, -1), number, own.name);
    return card(title, own.name, path, keyFields(key.entries, own, path));
  };
  const list = [hintOf(key), h("div", rows.map(one)), entryAdder(key, above)];
  return key.fold && !above.length ? list : section(key.label, list);
}

function features(rows, path) {
  const known = keysOf("features");
  const one = (own, number) => {
    const { label = own.name, entries = [] } = known.find(({ name }) => name === own.name) ?? {};
    const here = [...path, number];
    return card(h("b", label), label, here, [keyFields(entries, own, here), inText(own)]);
  };
  const add = (name) => {
    const value = proposal(known.find((key) => key.name === name).entries);
    edit({ do: "add", path, name, value });
  };
  const others = known.filter(({ name }) => !rows.some((own) => own.name === name));
  const options = [["", "Add a feature…"], ...others.map(({ name, label }) => [name, label])];
  return [h("div", rows.map(one)), choice("Add a feature", "", options, (x) => x && add(x))];
}

export function inText({ more }) {
  return more.length > 0 && h("p.hint", `In the Text tab: ${more.join(", ")}.`);
}

function law({ name, label, blank, usualMean, kind }, value, path) {
  const commit = (law, form) => edit({ do: "set_law_at", path, law, form });
  const none = kind === "delay" ? "A plain time" : blank.replace(/^./, (x) => x.toUpperCase());
  // Only a component's own laws have room for their curves.
  const isBrief = path[0] !== "components" || path.length > 3;
  const id = path.join("/");
  return section(label, lawForm(name, value, commit, { id, none, usualMean, isBrief }));
}

/** `among` are the clocks that the key may name here. */
export function fieldFor(key, entry, above, among) {
  const { name, kind, label, blank, choices, refersTo, hint, help } = key;
  const [value, path] = [entry[name], [...above, name]];
  const plain = (how) =>
    fieldAt(label, value, path, { how, placeholder: blank, hint, title: help });
  if (choices.length) {
    const options = [
      ["", blank],
      ...choices.filter(([x, words]) => words !== blank || x === value),
    ];
    const commit = (value) => edit({ do: "set_formula", path, value });
    return field(label, choice(label, value, options, commit));
  }
  switch (kind) {
    case "truth":
      return tick(label, value, (on) => edit({ do: "set", path, value: on || null }));
    case "law":
      return law(key, value, path);
    case "delay": {
      if (Object.hasOwn(state.server.laws, parts(value)?.family)) return law(key, value, path);
      const onclick = () => edit({ do: "set", path, value: `deterministic(value=${value})` });
      const more = { onclick, disabled: !value, "aria-label": `Give ${label} a law` };
      return h("div.delay", plain("set_formula"), h("button.quiet", more, "By a law"));
    }
    case "name":
      return field(label, naming(key, label, value, path));
    case "names": {
      if (refersTo === "tests") return tests(key, value, path, unitsAt(path));
      const one = (name) =>
        tick(name, value.includes(name), (on) => edit({ do: "tick", path, name, on }));
      const all = new Set([...(among ?? namesIn(refersTo)), ...value]);
      return all.size > 0 && section(label, hintOf(key), [...all].map(one));
    }
    case "formulas":
      return refersTo ? byName(key, value, path, among ?? []) : rewards(key, value, path);
    case "entries":
      return entries(key, value, above);
    case "features":
      return features(value, path);
    default:
      return plain({ text: "set", numbers: "set_numbers" }[kind] ?? "set_formula");
  }
}

/**
 * The fields in front, and those that are folded away. By key, `own` has a view in place of the
 * usual one, or null if the key has its field elsewhere. `after` has more for a fold.
 */
export function keyFields(keys, entry, above, { own = {}, among = {}, after = {} } = {}) {
  const shown = keys.filter(({ name }) => own[name] !== null);
  const one = (key) =>
    h(
      "div.key",
      {
        "data-field": [...above, key.name].join("/"),
        classes: { narrow: NARROW.includes(key.kind) && !key.hint },
      },
      own[key.name] ?? fieldFor(key, entry, above, among[key.name]),
    );
  const under = (title) => shown.filter(({ fold }) => fold === title);
  // In a fold, a plain field would seem to belong to a heading above it.
  const isLast = ({ kind, fold }) => Boolean(fold) && HEADED.includes(kind);
  const ordered = (title) => under(title).sort((a, b) => isLast(a) - isLast(b));
  const fields = (title) => h("div.keys", ordered(title).map(one));
  const titles = [...new Set(shown.map(({ fold }) => fold).filter(Boolean))];
  const folded = (title) =>
    extras(
      title,
      under(title).some(({ name }) => isSet(entry[name])) || Boolean(after[title]?.isSet),
      fields(title),
      after[title]?.view,
    );
  return [fields(""), titles.sort((a, b) => (a === "More") - (b === "More")).map(folded)];
}
