// Opening and saving, and noticing that the file has changed on disk.

import { pinning } from "./diagram.js";
import { edit, isSettled, openDocument, replaceText, settle } from "./document.js";
import { commitField } from "./dom.js";
import { forgetDraft, isUnsaved, keepDraft } from "./drafts.js";
import { call, Lost } from "./link.js";
import { change, redraw, say, state } from "./state.js";

const BLANK = {
  graph: "format = 1\n\ntransitions = []\n",
  system: 'format = 1\nup = ""\n\n[components]\n',
};

export function complain(error) {
  if (!(error instanceof Lost)) say(error.message, true);
}

export function openBlank(kind) {
  return openDocument({ text: BLANK[kind], suggested: "model.toml" });
}

export async function openFile(name, asked) {
  const { text, stamp, doubts } = await call("read", { name });
  if (doubts.length) say(`${name}: ${doubts.join("; ")}`);
  return openDocument({ name, stamp, text: text || BLANK.graph, asked });
}

export async function openEntry(name) {
  return openDocument(await call("entry", { name }));
}

/** The draft of a file that this mrt did not open can only be saved under a new name. */
export async function openDraft({ id, text, edits, name, suggested, stamp, asked }) {
  const { names } = await call("start");
  const origin = { name, stamp };
  const file = names.includes(name) ? origin : { suggested: name ?? suggested, origin };
  if (name && file !== origin)
    say(`To save this over ${name}, run mrt open ${name}. Here it needs a new name.`);
  const opened = openDocument({ text, edits, saved: null, asked, ...file });
  if (!state.doc.isUnkept) forgetDraft(id);
  await opened;
  await watchDisk();
}

let lastSave = Promise.resolve();

/** True if it was saved. Without a `name` a new model asks for one. */
export function save(name) {
  const { doc } = state;
  commitField();
  if (!name && !doc.name) return change({ dialog: { kind: "save", name: doc.suggested } });
  // In turn, since each needs the stamp that the one before leaves.
  return (lastSave = lastSave.then(() => write(doc, name ?? doc.name)).catch(complain));
}

async function write(doc, name) {
  await doc.settling;
  await settle();
  if (doc === state.doc && isSettled() && pinning()) await edit(pinning());
  const { text } = doc;
  doc.isSaving = true;
  try {
    if (!isSettled(doc)) throw new Lost();
    const { stamp } = await call("save", {
      name,
      text,
      seen: name === doc.name ? doc.stamp : null,
    });
    Object.assign(doc, { name, stamp, saved: text, conflict: null });
    keepDraft(doc);
    if (state.dialog?.kind === "save") change({ dialog: null });
    say(`Saved ${name}`);
    return true;
  } catch (error) {
    const reason = error instanceof Lost ? "mrt does not answer" : error.message;
    if (state.dialog?.kind === "save") change({ dialog: { kind: "save", name, fault: reason } });
    else say(`Not saved: ${reason}`, true);
  } finally {
    doc.isSaving = false;
    watchDisk();
  }
}

/** Also the sign of life that tells whether mrt is still there. */
export async function watchDisk() {
  const { doc } = state;
  const [name, seen] = [doc?.name ?? null, doc?.stamp];
  const isMoot = () => doc !== state.doc || doc.isSaving || doc.stamp !== seen || doc.name !== name;
  try {
    const { stamp } = await call("stamp", { name });
    settle();
    if (!name || isMoot()) return;
    if (stamp === seen) doc.conflict = doc.trouble = null;
    if (stamp === seen || stamp === doc.conflict?.stamp) return;
    const theirs = await call("read", { name });
    if (isMoot()) return;
    commitField();
    if (!theirs.text?.trim()) {
      Object.assign(doc, { stamp: theirs.stamp, saved: null, conflict: null });
      say(
        `${name} is ${theirs.stamp ? "empty on" : "gone from"} the disk. Save writes it anew.`,
        true,
      );
    } else if (isUnsaved(doc) && theirs.text !== doc.text) {
      doc.conflict = theirs;
    } else {
      takeTheirs(theirs);
    }
    keepDraft(doc);
  } catch (error) {
    if (error instanceof Lost || !name || doc.trouble === error.message) return;
    // The page may now have the only good copy.
    keepDraft(Object.assign(doc, { trouble: error.message, saved: null }));
    say(`${name}: ${error.message}. Save as keeps what is here.`, true);
  } finally {
    redraw();
  }
}

/** The version that gives way is kept as a draft of its own. */
function setAside(text) {
  const suggested = state.doc.name.replace(/\.toml$/i, "-other.toml");
  keepDraft({ id: crypto.randomUUID(), text, saved: null, edits: [], name: null, suggested });
}

export function takeTheirs({ text, stamp }) {
  const { doc } = state;
  if (doc.conflict) setAside(doc.text);
  Object.assign(doc, { stamp, saved: text, conflict: null });
  replaceText(text);
  keepDraft(doc);
  say(`${doc.name} changed on disk, and was read again. Undo brings back what was here.`);
}

export async function keepMine({ text, stamp }) {
  setAside(text);
  Object.assign(state.doc, { stamp, saved: text, conflict: null });
  if (await save()) say("Saved. The version from the disk is kept under Start.");
}
