// Views are trees of plain objects, and `patch` makes the page match one. No text is ever parsed
// as HTML, so what users write stays text.

import { redraw } from "./state.js";

const SPACES = {
  svg: "http://www.w3.org/2000/svg",
  math: "http://www.w3.org/1998/Math/MathML",
};
const FIELDS = "input:not([type]), .inspector textarea";

/** The field whose latest keystrokes are not committed yet. */
let typedIn = null;
addEventListener("input", ({ target }) => (typedIn = target.matches(FIELDS) ? target : null), true);
for (const name of ["change", "blur"]) addEventListener(name, () => (typedIn = null), true);

/** What that field held before. Esc brings it back, and so nothing is committed. */
let untyped = "";
addEventListener(
  "beforeinput",
  ({ target }) => target === typedIn || (untyped = target.value),
  true,
);
addEventListener(
  "keydown",
  ({ key, target }) => {
    if (key !== "Escape" || target !== typedIn) return;
    [target.value, typedIn] = [untyped, null];
    redraw();
  },
  true,
);

// After a deletion the next row's button is under the pointer, or has the focus.
for (const name of ["click", "keydown"]) {
  const once = (event) => {
    const isAgain = event.detail > 1 || (event.repeat && event.key === "Enter");
    if (!isAgain || !event.target.closest("button:is(.remove, .danger, .add)")) return;
    event.preventDefault();
    event.stopPropagation();
  };
  addEventListener(name, once, true);
}

export function isTyping() {
  return typedIn === document.activeElement;
}

/** A field that is being typed in counts only once it is left. */
export function commitField() {
  if (!isTyping()) return;
  const field = typedIn;
  field.blur();
  field.focus();
}

/** `h("div.card", {title: "..."}, child, ...)`. A child may be false, for nothing. */
export function h(selector, props, ...children) {
  if (props?.constructor !== Object || props.tag) return h(selector, {}, props, ...children);
  const [tag, ...classes] = selector.split(".");
  const { classes: given = {}, key, ...rest } = props;
  const marks = Object.keys(given).filter((name) => given[name]);
  return {
    tag,
    key,
    props: { class: [...classes, ...marks].join(" ") || null, ...rest },
    children: children.flat(Infinity).map((child) => (child?.tag ? child : textOf(child))),
  };
}

function textOf(child) {
  return child === false || child === null || child === undefined ? "" : String(child);
}

/** Unless `settled`, an answer is on its way, and fields keep what was typed into them. */
export function patch(parent, trees, settled) {
  trees.forEach((tree, place) => {
    let node = parent.childNodes[place];
    if (typeof tree === "string") {
      if (node?.nodeType === Node.TEXT_NODE) node.data !== tree && (node.data = tree);
      else put(parent, node, document.createTextNode(tree));
      return;
    }
    if (node?.tree === tree) return;
    if (node?.tree?.tag !== tree.tag || node.tree.key !== tree.key) {
      const space = SPACES[tree.tag] ?? parent.namespaceURI;
      node = put(parent, node, document.createElementNS(space, tree.tag));
    }
    update(node, tree, settled);
  });
  while (parent.childNodes.length > trees.length) parent.lastChild.remove();
}

function put(parent, old, node) {
  old ? old.replaceWith(node) : parent.append(node);
  return node;
}

function update(node, tree, settled) {
  const old = node.tree?.props ?? {};
  const { value, checked } = tree.props;
  for (const name of Object.keys({ ...old, ...tree.props })) {
    const given = tree.props[name];
    if (name === "value" || name === "checked" || given === old[name]) continue;
    if (name.startsWith("on")) node[name] = given ?? null;
    else if (name === "style") node.style.cssText = given ?? "";
    else if (name.startsWith("aria-") && typeof given === "boolean") node.setAttribute(name, given);
    else if (given === false || given === null || given === undefined) node.removeAttribute(name);
    else node.setAttribute(name, given === true ? "" : given);
  }
  patch(node, tree.children, settled);
  const isIdle = settled && (node !== document.activeElement || tree.tag === "select");
  if (value !== undefined && (value !== old.value || isIdle) && node.value !== String(value)) {
    if (node !== document.activeElement || !node.matches(`${FIELDS}, textarea`)) node.value = value;
    else if (!isTyping()) rewrite(node, String(value));
  }
  if (checked !== undefined && (checked !== old.checked || settled)) node.checked = checked;
  node.tree = tree;
}

/** Only the part that differs, so that the cursor goes there and not to the end. */
function rewrite(field, text) {
  const old = field.value;
  const most = Math.min(old.length, text.length);
  let [head, tail] = [0, 0];
  while (head < most && old[head] === text[head]) head += 1;
  while (head + tail < most && old.at(-1 - tail) === text.at(-1 - tail)) tail += 1;
  field.value = text;
  field.setSelectionRange(text.length - tail, text.length - tail);
}

/** A label's parts, as [kind, text]: `F_{ur}` has a subscript, and `x^{2}` a superscript. */
export function pieces(label) {
  return label
    .split(/([_^]\{[^{}]+\})/)
    .map((part, place) =>
      place % 2 ? [part[0] === "_" ? "sub" : "sup", part.slice(2, -1)] : ["plain", part],
    );
}

export function lettered(parts) {
  return parts.map(([kind, text]) => (kind === "sub" || kind === "sup" ? h(kind, text) : text));
}

const MATH_TAGS =
  /^m(ath|row|i|n|o|text|space|frac|sqrt|root|sub|sup|subsup|under|over|underover|table|tr|td|style|padded)$/;
const MATH_LOOKS =
  /^(displaystyle|stretchy|fence|form|accent|mathvariant|width|[lr]space|movablelimits|m(in|ax)size|scriptlevel)$/;

/** Only MathML's own elements and looks are taken over. */
export function mathematics(xml) {
  const tree = (node) => {
    if (node.nodeType === Node.TEXT_NODE) return node.data;
    if (!MATH_TAGS.test(node.localName)) return node.textContent;
    const looks = [...node.attributes].filter(({ name }) => MATH_LOOKS.test(name));
    const props = Object.fromEntries(looks.map(({ name, value }) => [name, value]));
    return h(node.localName, props, [...node.childNodes].map(tree));
  };
  return tree(new DOMParser().parseFromString(xml, "application/xml").documentElement);
}

/** As an image, a picture can run no script. */
export function picture(svg, alt) {
  return h("img.picture", { alt, src: `data:image/svg+xml,${encodeURIComponent(svg)}` });
}

export function offer(name, data) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([data], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export function bytes(base64) {
  return Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
}
