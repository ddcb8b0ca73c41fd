// Everything that the page shows. Handlers change it, and then call `redraw`.

export const state = {
  /** What the server said at the start: its folder, laws and downloads. */
  server: null,
  /** "up", "lost", or "refused" if another mrt now has this port. */
  link: "up",
  /** The open model, or null on the start screen. See document.js. */
  doc: null,
  tab: "model",
  /** A place such as "states/2", "transitions/0" or "components/1". */
  selected: null,
  /** The values of sliders that are being dragged, by parameter. */
  changes: {},
  dialog: null,
  toast: null,
};

const TOAST_MILLISECONDS = 7000;
// No click takes longer.
const PRESS_MILLISECONDS = 600;
let held = null;
let draw = () => {};
let isDue = false;
let afterwards = [];

export function drawWith(function_) {
  draw = function_;
}

/** Once, however often it is asked for. `then` runs when the page is up to date. */
export function redraw(then) {
  if (typeof then === "function") afterwards.push(then);
  if (isDue) return;
  isDue = true;
  // Not at once: a field that is being left must first pass the focus on.
  setTimeout(drawNow);
}

function drawNow() {
  if (held || !isDue) return;
  isDue = false;
  draw();
  afterwards.splice(0).forEach((action) => action());
}

// A press commits the field that it leaves. If the page then moved, the click would go missing.
addEventListener("pointerdown", ({ target }) => {
  if (target.closest("button, summary, .tick, [type=checkbox]"))
    held ??= setTimeout(release, PRESS_MILLISECONDS);
});
addEventListener("pointerup", release);
// Browsers run input ahead of timers, so the next move could reach a form that the click replaced.
addEventListener("click", ({ target }) => target.closest("button") && drawNow());

function release() {
  clearTimeout(held);
  held = null;
  setTimeout(drawNow);
}

export function change(changes, then) {
  Object.assign(state, changes);
  redraw(then);
}

export function select(place, focus) {
  change({ selected: place }, focus && (() => focusOn(focus)));
}

export function focusOn(selector) {
  const found = document.querySelector(selector);
  found?.focus();
  found?.select?.();
}

/** The number of the selected entry of `table`, or null. */
export function selectedIn(table) {
  const [own, number] = state.selected?.split("/") ?? [];
  return own === table && state.doc.outline[table]?.[number] ? Number(number) : null;
}

/** The value of a parameter's slider while that is ahead of the model. */
export function slid(name) {
  return Object.hasOwn(state.changes, name) ? state.changes[name] : undefined;
}

export function say(text, isFault = false) {
  const toast = { text, isFault };
  change({ toast });
  setTimeout(() => state.toast === toast && change({ toast: null }), TOAST_MILLISECONDS);
}
