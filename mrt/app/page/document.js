// The open model. Its text is the truth: an edit asks the server for new text, and every view is
// drawn from the outline of that. So saving, undoing and keeping a draft need only the text.

import { commitField } from "./dom.js";
import { keepDraft } from "./drafts.js";
import { call, Lost, Refusal } from "./link.js";
import { renamingFor } from "./renaming.js";
import { change, redraw, say, state } from "./state.js";

const MOST_UNDOS = 500;
// Keystrokes that come closer than this are one step to undo.
const TYPING_PAUSE = 1000;
// So long after a keystroke the text is read.
const READING_DELAY = 200;
/** Edits and the selection name the rows of these by their numbers. */
const NUMBERED =
  "states transitions parameters measures components crews tests stocks periods rewards".split(" ");

/**
 * `saved` and `stamp` are the text and the digest of the file `name` when it was last seen.
 * `origin` has the name and stamp of a draft whose file this mrt may not touch.
 * `asked` has the choices that were made in the studies.
 */
export function openDocument({
  text,
  name = null,
  suggested,
  stamp = null,
  saved = text,
  edits = [],
  origin,
  asked,
}) {
  const outline = { kind: null, parameters: [], meaning: null };
  const doc = { text, name, suggested, stamp, saved, edits, origin, outline, numbering: 0 };
  Object.assign(doc, { id: crypto.randomUUID(), outlined: null, undo: [], redo: [], typedAt: 0 });
  Object.assign(doc, asked);
  change({ doc, tab: "model", selected: null, changes: {} });
  keepDraft(doc);
  return settle().then(() => {
    if (doc.outline.obstacle && state.doc === doc) change({ tab: "text" });
  });
}

export function isSettled(doc = state.doc) {
  return !doc || (!doc.edits.length && doc.outlined === doc.text);
}

export function fileName() {
  return state.doc.name ?? state.doc.suggested;
}

/** One step to undo, of one or more of the edits in edits.py. True once it is made. */
export async function edit(...edits) {
  const { doc } = state;
  const step = edits.filter(Boolean);
  doc.edits.push(Object.assign(step, { numbering: doc.numbering, field: document.activeElement }));
  keepDraft(doc);
  redraw();
  await settle();
  return Boolean(step.isMade) && doc === state.doc;
}

/**
 * `add` makes something, and `goThere` puts the cursor in its form, unless the user has clicked
 * elsewhere since. Keys that are pressed meanwhile wait for that form.
 */
export async function addAndGo(add, goThere) {
  const [keys, wait] = [[], new AbortController()];
  const hold = (event) => {
    if (event.ctrlKey || event.metaKey) return;
    keys.push(event.key);
    event.preventDefault();
    event.stopImmediatePropagation();
  };
  addEventListener("keydown", hold, { capture: true, signal: wait.signal });
  addEventListener("pointerdown", () => wait.abort(), { capture: true, signal: wait.signal });
  if (!(await add().catch(reportError)) || wait.signal.aborted) return wait.abort();
  goThere();
  redraw(() => {
    wait.abort();
    keys.forEach(press);
  });
}

function press(key) {
  const target = document.activeElement;
  const event = new KeyboardEvent("keydown", { key, bubbles: true, cancelable: true });
  if (!target.dispatchEvent(event) || !target.matches("input")) return;
  if ([...key].length === 1) document.execCommand("insertText", false, key);
  else if (key === "Backspace") document.execCommand("delete");
  else if (key === "Enter") commitField();
  else if (key === "Tab") {
    const fields = [...document.querySelectorAll("input, select")];
    const next = fields[fields.indexOf(target) + 1];
    next?.focus();
    next?.select?.();
  }
}

export function type(text) {
  const { doc } = state;
  setText(doc, text, Date.now() - doc.typedAt > TYPING_PAUSE);
  doc.typedAt = Date.now();
  clearTimeout(doc.reading);
  doc.reading = setTimeout(settle, READING_DELAY);
}

export function replaceText(text) {
  setText(state.doc, text, true);
  return settle();
}

function setText(doc, text, isStep) {
  if (text === doc.text) return;
  if (isStep) doc.undo = [...doc.undo.slice(-MOST_UNDOS), doc.text];
  Object.assign(doc, { text, redo: [], typedAt: 0 });
  keepDraft(doc);
  redraw();
}

export async function travel(from, to) {
  const { doc } = state;
  await settle();
  if (doc.edits.length) {
    // These wait for mrt, and fit no other text.
    if (from === "undo") doc.edits.pop();
  } else if (doc[from].length) {
    doc[to].push(doc.text);
    Object.assign(doc, { text: doc[from].pop(), typedAt: 0 });
  }
  keepDraft(doc);
  redraw();
  await settle();
}

/** Works off the waiting edits, in order. Without a link they go on waiting, and are in the draft. */
export function settle() {
  const { doc } = state;
  if (!isSettled(doc)) doc.settling ??= workOff(doc).finally(() => (doc.settling = null));
  return doc?.settling ?? Promise.resolve();
}

async function workOff(doc) {
  while (!isSettled(doc)) {
    const { text } = doc;
    const edits = doc.outlined === text ? doc.edits[0] : [];
    try {
      if ((edits.numbering ?? doc.numbering) !== doc.numbering)
        throw new Refusal({ failure: "the last change was still under way; do this one again" });
      const answer = await call("edit", { text, edits });
      const followRenaming = await renamingFor(doc, answer.outline);
      if (doc.text !== text) continue;
      followRenaming();
      setText(doc, answer.text, true);
      setOutline(doc, answer.outline, edits.length > 0);
      edits.isMade = true;
    } catch (error) {
      if (error instanceof Lost) return;
      if (edits.length) say(`Not changed: ${error.message}`, true);
      else if (doc.text === text) setOutline(doc, unreadable(error.message), false);
      // The field that was refused goes back to the model's value.
      if (edits.field?.matches("input")) edits.field.tree.props.value = null;
    }
    if (doc.edits[0] === edits) doc.edits.shift();
    keepDraft(doc);
    redraw();
  }
}

/** `numbering` counts the times that a number may have come to mean another row. */
function setOutline(doc, outline, isByEdit) {
  const shifted = NUMBERED.filter((table) => {
    const growth = (outline[table]?.length ?? 0) - (doc.outline[table]?.length ?? 0);
    return isByEdit ? growth < 0 : growth !== 0;
  });
  if (shifted.length || rowsWithin(outline) < rowsWithin(doc.outline)) doc.numbering += 1;
  if (doc === state.doc && shifted.includes(state.selected?.split("/")[0])) state.selected = null;
  Object.assign(doc, { outline, outlined: doc.text });
}

/** Those of the entries' own tables, which are named by their numbers too. */
function rowsWithin(outline) {
  return NUMBERED.flatMap((table) => outline[table] ?? []).flatMap(
    ({ rewards = [], modes = [], features = [], graph = {} }) =>
      [rewards, modes, features, ...Object.values(graph)].flat(),
  ).length;
}

function unreadable(obstacle) {
  return { kind: null, parameters: [], meaning: crypto.randomUUID(), obstacle };
}

/** Its draft stays, and the start screen offers it. */
export function closeDocument() {
  change({ doc: null, dialog: null });
}
