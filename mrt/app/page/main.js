// Puts the page together, and starts it.

import { stopIdleWork } from "./answers.js";
import { DECISIONS, hasChoices } from "./decisions.js";
import { diagram, followText, measureSheet, sheetKey } from "./diagram.js";
import { fileName, isSettled, openDocument, travel } from "./document.js";
import { commitField, h, isTyping, patch } from "./dom.js";
import { beforeReload, isUnsaved, keepDraft, otherDrafts } from "./drafts.js";
import { complain, openDraft, openFile, save, watchDisk } from "./files.js";
import { banners, overlays, topBar } from "./frame.js";
import { inspector } from "./inspector.js";
import { call } from "./link.js";
import { followModel, results } from "./results.js";
import { startScreen } from "./start.js";
import { change, drawWith, redraw, select, state } from "./state.js";
import { STUDIES } from "./studies.js";
import { systemInspector, systemView } from "./system.js";
import { tableView } from "./tables.js";
import { textView } from "./text.js";

// Milliseconds between looks at the disk and at the server.
const WATCH = 1500;

function views() {
  const { kind, obstacle } = state.doc.outline;
  if (state.tab === "text") return [false, textView()];
  if (state.tab in STUDIES) return STUDIES[state.tab]();
  if (state.tab in DECISIONS) return DECISIONS[state.tab]();
  if (state.tab === "list" || state.tab === "records") return tableView(state.tab);
  if (kind === "graph") return [inspector(), diagram()];
  if (kind === "system") return [systemInspector(), systemView()];
  const toText = h("button", { onclick: () => change({ tab: "text" }) }, "Go to the text");
  return [
    false,
    h(
      "div.study",
      obstacle && h("div.empty", h("h2", "This cannot be drawn"), h("p", obstacle), toText),
    ),
  ];
}

function workspace() {
  followModel();
  followText();
  const isSystem = state.doc.outline.kind === "system";
  const tabs = {
    model: isSystem ? "Components" : "Diagram",
    text: "Text",
    list: state.doc.tables?.list && "List",
    records: "Records",
    // These come and go with the model. Here, that moves no other tab from under the pointer.
    losses: isSystem && "Losses",
    policy: hasChoices() && "Policy",
    curves: "Curves",
    year: "A year",
    sweep: "Sweep",
    cutoff: "Cut-off",
    optimum: "Optimum",
    uncertainty: "Uncertainty",
    forms: "Closed forms",
  };
  const tab = ([name, words]) =>
    words &&
    h(
      `button.tab-${name}`,
      { role: "tab", "aria-selected": state.tab === name, onclick: () => change({ tab: name }) },
      words,
    );
  // The text can still be typed in without mrt, and its draft is kept.
  const inert = state.link !== "up" && state.tab !== "text";
  return h(
    "main.workspace",
    h("nav", { role: "tablist" }, Object.entries(tabs).map(tab)),
    h("div.view", { role: "tabpanel", inert }, views()),
    results(),
  );
}

function draw() {
  const { doc, server } = state;
  const body = doc ? workspace() : server?.isReady === false || !server ? "" : startScreen();
  patch(document.getElementById("page"), [topBar(), banners(), body, overlays()], isSettled());
  document.title = doc ? `${isUnsaved(doc) ? "• " : ""}${fileName()} – mrt` : "mrt";
  document.querySelector("dialog:not([open])")?.showModal();
  measureSheet();
  stopIdleWork();
}

function onKey(event) {
  if (event.key === "s" && (event.ctrlKey || event.metaKey)) event.preventDefault();
  if (!state.doc || state.dialog || event.altKey) return;
  const [key, field] = [event.key.toLowerCase(), event.target.closest("input, textarea, select")];
  if (event.ctrlKey || event.metaKey) {
    if (key === "s") save();
    // Half-typed text in a field has the browser's own undo.
    else if (isTyping() || (key !== "z" && key !== "y")) return;
    else if (key === "y" || event.shiftKey) travel("redo", "undo");
    else travel("undo", "redo");
    event.preventDefault();
  } else if (state.tab === "model" && state.link === "up" && !field) {
    if (state.doc.outline.kind === "graph" && sheetKey(event)) event.preventDefault();
    else if (key === "escape") select(null);
  }
}

async function start() {
  const server = await call("start");
  const [before, { first, names }] = [beforeReload(), server];
  state.server = { ...server, isReady: false };
  const draft = otherDrafts().find(({ id }) => id === before.id);
  try {
    if (draft) await openDraft(draft);
    else if (names.includes(before.name) || first?.name)
      await openFile(names.includes(before.name) ? before.name : first.name);
    else if (first) await openDocument(first);
  } finally {
    change({ server });
  }
}

drawWith(draw);
addEventListener("keydown", onKey);
addEventListener("resize", redraw);
addEventListener("storage", redraw);
addEventListener("focus", watchDisk);
addEventListener("beforeunload", (event) => {
  if (!state.doc) return;
  commitField();
  // Once mrt was started again, a newer tab may have taken this draft over.
  if (state.link !== "refused") keepDraft(state.doc);
  if (isUnsaved(state.doc)) event.preventDefault();
});
setInterval(watchDisk, WATCH);
start().catch(complain);
