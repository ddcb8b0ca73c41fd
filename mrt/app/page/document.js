// The open model. Its text is the truth: an edit asks the server for new text, and every view is
// drawn from the outline of that. So saving, undoing and keeping a draft need only the text.

import { keepDraft } from "./drafts.js";
import { call, Lost } from "./link.js";
import { change, redraw, say, state } from "./state.js";

const MOST_UNDOS = 500;
// Keystrokes that come closer than this are one step to undo.
const TYPING_PAUSE = 1000;
// So long after a keystroke the text is read.
const READING_DELAY = 200;

/** `saved` and `stamp` are the text and the digest of the file `name` when it was last seen. */
export function openDocument({
  text,
  name = null,
  suggested,
  stamp = null,
  saved = text,
  edits = [],
}) {
  const outline = { kind: null, parameters: [], meaning: null };
  const doc = { text, name, suggested, stamp, saved, edits, outline };
  Object.assign(doc, { id: crypto.randomUUID(), outlined: null, undo: [], redo: [], typedAt: 0 });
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

/** One step to undo, of one or more of the edits in edits.py. */
export function edit(...edits) {
  state.doc.edits.push(edits.filter(Boolean));
  keepDraft(state.doc);
  redraw();
  return settle();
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
  await settle();
  const { doc } = state;
  if (!doc[from].length) return;
  doc[to].push(doc.text);
  Object.assign(doc, { text: doc[from].pop(), typedAt: 0 });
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
    const [edits, text] = [doc.edits[0] ?? [], doc.text];
    try {
      const answer = await call("edit", { text, edits });
      if (doc.text !== text) continue;
      setText(doc, answer.text, true);
      Object.assign(doc, { outline: answer.outline, outlined: answer.text });
    } catch (error) {
      if (error instanceof Lost) return;
      if (edits.length) say(`Not changed: ${error.message}`, true);
      else Object.assign(doc, { outlined: text, outline: unreadable(error.message) });
      // The field that was refused goes back to the model's value.
      if (document.activeElement.matches("input")) document.activeElement.tree.props.value = null;
    }
    if (doc.edits[0] === edits) doc.edits.shift();
    keepDraft(doc);
    redraw();
  }
}

function unreadable(obstacle) {
  return { kind: null, parameters: [], meaning: crypto.randomUUID(), obstacle };
}

/** Its draft stays, and the start screen offers it. */
export function closeDocument() {
  change({ doc: null, dialog: null });
}
