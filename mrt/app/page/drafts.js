// Unsaved work, kept in the browser's own storage. Each tab writes only its own draft.

import { state } from "./state.js";

const PREFIX = "mrt draft ";
const OWN = "mrt own draft";

export function isUnsaved(doc) {
  return doc.text !== doc.saved || doc.edits.length > 0;
}

export function keepDraft(doc) {
  const { id, text, edits, name, suggested, stamp } = doc;
  const asked = { studies: doc.studies, swept: doc.swept };
  const draft = { id, text, edits, name, suggested, stamp, asked, folder: state.server.folder };
  if (!name) Object.assign(draft, doc.origin);
  try {
    if (isUnsaved(doc))
      localStorage.setItem(PREFIX + id, JSON.stringify({ ...draft, time: Date.now() }));
    else forgetDraft(id);
    if (doc === state.doc) sessionStorage.setItem(OWN, JSON.stringify({ id, name, asked }));
    doc.isUnkept = false;
  } catch {
    doc.isUnkept = isUnsaved(doc);
  }
}

export function forgetDraft(id) {
  try {
    localStorage.removeItem(PREFIX + id);
  } catch {
    // A browser that keeps nothing has nothing to forget.
  }
}

/** The newest first. */
export function otherDrafts() {
  try {
    return Object.keys(localStorage)
      .filter((key) => key.startsWith(PREFIX))
      .map((key) => JSON.parse(localStorage.getItem(key)))
      .filter(({ id, folder }) => id !== state.doc?.id && folder === state.server.folder)
      .sort((one, other) => other.time - one.time);
  } catch {
    return [];
  }
}

/** The `id`, file `name` and studies of what this tab had open before it was reloaded. */
export function beforeReload() {
  try {
    return JSON.parse(sessionStorage.getItem(OWN)) ?? {};
  } catch {
    return {};
  }
}
