// The parts of forms. A field commits when it is left, or on Enter.

import { findingsAt, troubleAt } from "./answers.js";
import { addAndGo, edit, settle } from "./document.js";
import { h } from "./dom.js";
import { call } from "./link.js";
import { change, focusOn, redraw, state } from "./state.js";

// So many steps back a name's former number is sought. Each is a whole text to send.
const MOST_EARLIER = 20;

export function input(label, value, commit, more = {}) {
  const onchange = ({ target }) => commit(target.value);
  const plain = { spellcheck: "false", autocomplete: "off" };
  return h("input", { "aria-label": label, value, onchange, ...plain, ...more });
}

/** `options` are values, or pairs of a value and its words. */
export function choice(label, value, options, commit) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  if (!pairs.some(([own]) => own === value)) pairs.push([value, value]);
  return h(
    "select",
    { "aria-label": label, value, onchange: (event) => commit(event.target.value, event) },
    pairs.map(([own, words]) => h("option", { value: own }, words)),
  );
}

export function field(label, control, hint) {
  return h("label.field", h("span", label), control, hint && h("small", hint));
}

/** A field for the value at `path`, by the edit `how`. */
export function fieldAt(label, value, path, { how = "set_formula", hint, ...more } = {}) {
  return field(
    label,
    input(label, value, (text) => edit({ do: how, path, value: text }), more),
    hint,
  );
}

export function tick(label, checked, commit) {
  const onchange = ({ target }) => commit(target.checked);
  return h("label.tick", h("input", { type: "checkbox", checked, onchange }), h("span", label));
}

export function segments(label, value, options, commit) {
  return h(
    "div.segments",
    { role: "group", "aria-label": label },
    options.map(([own, words]) =>
      h("button", { "aria-pressed": own === value, onclick: () => commit(own) }, words),
    ),
  );
}

export function section(title, ...children) {
  return h("section", h("h3", title), children);
}

/** A section that is folded away until it is wanted. */
export function extras(title, isOpen, ...children) {
  return h("details", { open: isOpen }, h("summary", title), children);
}

export function removal(label, onclick) {
  return h("button.remove", { "aria-label": label, title: label, onclick }, "×");
}

/** Adds an entry, and puts the cursor in its name. */
export function adder(noun, path, stem, value) {
  const onclick = () =>
    addAndGo(
      () => edit({ do: "add_next", path, stem, value }),
      () =>
        redraw(() => {
          const { length } = document.querySelectorAll(`[aria-label^="Name of ${noun} "]`);
          focusOn(`[aria-label="Name of ${noun} ${length}"]`);
        }),
    );
  return h("button.quiet.add", { onclick }, `Add ${noun}`);
}

/** It takes the number that its name replaced. If there was none, its value is left to type. */
export function parameterMaker(name) {
  const add = async () => {
    await settle();
    const { text, undo } = state.doc;
    const earlier = undo.slice(-MOST_EARLIER).reverse();
    const { value } = await call("former", { name, text, earlier }).catch(() => ({ value: "" }));
    return edit({ do: "add", path: ["parameters"], name, value });
  };
  const onclick = () =>
    addAndGo(add, () => redraw(() => focusOn(`[aria-label="Value of ${CSS.escape(name)}"]`)));
  return h("button.quiet.add", { onclick }, `Make ${name} a parameter`);
}

/** Shows the form that has the field at a path such as "components/0/active", and goes into it. */
export function goToField(path) {
  const place = path.match(/^(states|transitions|components)\/\d+/)?.[0] ?? null;
  const view = path.startsWith("parameters/") ? {} : { tab: "model", selected: place };
  change(view, () => {
    const found = document.querySelector(`[data-field="${path}"]`);
    for (let fold = found; (fold = fold?.parentElement.closest("details"));) fold.open = true;
    const first = (selector) => found?.querySelector(selector);
    const control = found?.matches(".card") ? first("input") : first("input:not(.name), select");
    control?.focus();
    control?.select?.();
  });
}

export function nameInput(noun, path, number, name) {
  const rename = (text) => edit({ do: "rename", path: [...path, number], name: text });
  return input(`Name of ${noun} ${number + 1}`, name, rename, { class: "name" });
}

/** A table of names and formulas. */
export function amounts(noun, path, rows, stem, first) {
  const row = ({ name, value }, number) => {
    const [own, place] = [[...path, number], [...path, number].join("/")];
    return h(
      "div.entry",
      { "data-field": place, classes: { [troubleAt(place)]: troubleAt(place) } },
      h(
        "div.pair",
        nameInput(noun, path, number, name),
        input(
          `Value of ${name}`,
          value,
          (text) => edit({ do: "set_formula", path: own, value: text }),
          { title: value },
        ),
        removal(`Remove ${name}`, () => edit({ do: "set", path: own, value: null })),
      ),
      findingsAt(place),
    );
  };
  return [h("div", rows.map(row)), adder(noun, path, stem, first)];
}
