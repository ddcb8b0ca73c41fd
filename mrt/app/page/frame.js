// What surrounds the views: the top bar, its menus, banners and dialogs.

import { sentence } from "./answers.js";
import { pinning } from "./diagram.js";
import { closeDocument, fileName, settle, travel } from "./document.js";
import { bytes, h, offer } from "./dom.js";
import { isUnsaved, otherDrafts } from "./drafts.js";
import { complain, keepMine, openDraft, save, takeTheirs } from "./files.js";
import { call, job } from "./link.js";
import { isBlank } from "./results.js";
import { timeOf } from "./start.js";
import { change, redraw, say, state } from "./state.js";
import { studyChoices } from "./studies.js";

const DOWNLOADS = {
  diagram: "Diagram",
  notation: "Diagram with λ and g(t)",
  measures: "Measures",
  states: "State probabilities",
  forms: "Closed forms",
  report: "Whole report",
  model: "Model",
};
const FORMATS = { docx: "Word", xlsx: "Excel", tex: "LaTeX", tikz: "TikZ", graphml: "GraphML" };
const KEYS = [
  ["N", "Add a state"],
  ["Tab", "Go through the states and transitions"],
  ["Arrows", "Move the state; with Shift, further"],
  ["T, then Tab and Enter", "Add a transition from the state"],
  ["D", "Mark the state down, or up"],
  ["S", "Start in the state"],
  ["Enter", "Go to its form; Esc comes back"],
  ["Delete", "Delete what is selected"],
  ["+  −  0", "Zoom in, zoom out, show it all"],
  ["Ctrl+Z, Ctrl+Y", "Undo and redo"],
  ["Ctrl+S", "Save"],
];

const close = () => change({ dialog: null });
const saveAs = (name = fileName()) => change({ dialog: { kind: "save", name } });
const downloadText = () => settle().then(() => offer(fileName(), state.doc.text));

async function download(what, extension) {
  const stopper = new AbortController();
  const [{ doc }, task] = [state, { what, stopper }];
  const stem = fileName().replace(/\.toml$/i, "") + (what === "model" ? "" : `-${what}`);
  if (state.download)
    return close(say("One download at a time: wait for this one, or cancel it.", true));
  change({ dialog: null, download: task });
  try {
    await settle();
    if (doc !== state.doc) stopper.abort();
    stopper.signal.throwIfAborted();
    // With the states where they stand on the sheet.
    const { text } = await call("edit", {
      text: state.doc.text,
      edits: [pinning()].filter(Boolean),
    });
    await job(
      "download",
      { text, what, extension, ...studyChoices() },
      stopper.signal,
      ({ files = {}, failure, progress, warnings }) => {
        for (const [own, data] of Object.entries(files)) offer(`${stem}.${own}`, bytes(data));
        if (failure || warnings?.length)
          say(sentence(failure ?? warnings.join("; ")), Boolean(failure));
        if (progress) redraw((task.progress = progress));
      },
    );
  } catch (error) {
    if (!stopper.signal.aborted) complain(error);
  }
  if (state.download === task) change({ download: null });
}

async function toStart() {
  closeDocument();
  await call("start").then((server) => change({ server }), complain);
}

export function topBar() {
  const { doc } = state;
  const brand = h(
    "span.brand",
    h("img", { src: new URL("mark.svg", import.meta.url).href, alt: "" }),
    "mrt",
  );
  if (!doc) return h("header.bar", brand, h("span.file", h("small", "the Markov renewal toolkit")));
  const show = (kind) => () => change({ dialog: { kind } });
  return h(
    "header.bar",
    brand,
    h(
      "button.quiet",
      { onclick: toStart, title: "A new model, the catalog, and unsaved work" },
      "Start",
    ),
    h(
      "span.file",
      { title: state.server.folder },
      h("b", fileName()),
      h(
        "small",
        { role: "status" },
        isUnsaved(doc) ? "unsaved changes" : doc.stamp ? "saved" : "not saved yet",
      ),
    ),
    h(
      "button.quiet",
      { onclick: () => travel("undo", "redo"), disabled: !doc.undo.length, title: "Ctrl+Z" },
      "Undo",
    ),
    h(
      "button.quiet",
      { onclick: () => travel("redo", "undo"), disabled: !doc.redo.length, title: "Ctrl+Y" },
      "Redo",
    ),
    h("button.quiet", { onclick: show("keys") }, "Keys"),
    h("button", { onclick: show("download") }, "Download"),
    h("button", { onclick: () => saveAs() }, "Save as"),
    h("button.primary", { onclick: () => save(), title: "Ctrl+S" }, "Save"),
  );
}

export function banners() {
  const { doc, link } = state;
  const banner = (kind, words, ...buttons) =>
    h(`div.banner.${kind}`, { role: "alert" }, h("span", words), buttons);
  const button = (words, onclick) => h("button", { onclick }, words);
  // A copy, as of a catalog entry, has only the name that is suggested for it.
  const isOfThis = ({ name, suggested }) =>
    doc.name ? name === doc.name : suggested && suggested === doc.suggested && !isBlank();
  const mayOffer = doc && !doc.ignoresDrafts && (doc.name || doc.text === doc.saved);
  const [draft] = mayOffer ? otherDrafts().filter(isOfThis) : [];
  const kept =
    doc && isUnsaved(doc) && !doc.isUnkept
      ? " Your unsaved work is kept in this browser, and will be offered there."
      : "";
  const cause =
    link === "lost"
      ? "The connection to mrt is lost. If it has stopped, run mrt open again in the same folder."
      : "mrt was started again. Go on at the new address that it printed.";
  return h(
    "div.banners",
    link !== "up" &&
      banner("grave", cause + kept, doc && button("Download the model", downloadText)),
    doc?.isUnkept &&
      banner("mild", "This browser cannot keep a draft of your changes. Save often."),
    doc?.conflict &&
      banner(
        "mild",
        `${doc.name} changed on disk while you were editing it. Whichever you choose, the other version stays under Start.`,
        button("Save mine as…", () => saveAs(doc.name.replace(/\.toml$/i, "-mine.toml"))),
        button("Take the disk’s", () => takeTheirs(doc.conflict)),
        button("Keep mine", () => keepMine(doc.conflict)),
      ),
    draft &&
      banner(
        "mild",
        `There are unsaved changes to ${draft.name ?? fileName()}, from ${timeOf(draft)}.`,
        button("Restore", () => openDraft(draft).catch(complain)),
        button("Not now", () => redraw((doc.ignoresDrafts = true))),
      ),
  );
}

const DIALOGS = {
  save: ({ name, fault }) => {
    const onsubmit = (event) => {
      event.preventDefault();
      const typed = event.target.elements[0].value.trim();
      save(typed.replace(/(\.toml)?$/i, (ending) => ending || ".toml"));
    };
    return h(
      "form",
      { onsubmit },
      h("h2", "Save the model"),
      h(
        "label.field",
        h("span", "File name"),
        h("input", {
          value: name,
          required: true,
          oninput: ({ target }) => (state.dialog.name = target.value),
          spellcheck: "false",
          "aria-label": "File name",
          onfocus: ({ target }) =>
            target.setSelectionRange(0, target.value.replace(/\.toml$/i, "").length),
        }),
        h("small", `In ${state.server.folder}`),
      ),
      fault && h("p.fault", { role: "alert" }, fault),
      h(
        "footer",
        fault &&
          h("button", { type: "button", onclick: () => close(downloadText()) }, "Download instead"),
        h("button", { type: "button", onclick: close }, "Cancel"),
        h("button.primary", "Save"),
      ),
    );
  },
  download: () => {
    const format = (what) => (extension) => {
      const words = FORMATS[extension] ?? extension.toUpperCase();
      return h(
        "button",
        {
          "aria-label": `${DOWNLOADS[what]} as ${words}`,
          onclick: () => download(what, extension),
        },
        words,
      );
    };
    const row = ([what, words]) =>
      h(
        "tr",
        h("th", words),
        h(
          "td",
          h(
            "div.chips",
            what === "model" && h("button", { onclick: () => close(downloadText()) }, "TOML"),
            state.server.downloads[what].map(format(what)),
          ),
        ),
      );
    return [
      h("h2", "Download"),
      h(
        "table",
        Object.entries(DOWNLOADS)
          .filter(([what]) => what !== "notation" || state.doc.outline.kind !== "system")
          .map(row),
      ),
      h(
        "p.hint",
        "Plots and their tables are in their own tabs. The report includes your last sweep.",
      ),
      h("footer", h("button", { onclick: close }, "Close")),
    ];
  },
  keys: () => [
    h("h2", "Keys"),
    h(
      "table",
      KEYS.map(([keys, words]) => h("tr", h("th", h("kbd", keys)), h("td", words))),
    ),
    h("footer", h("button", { onclick: close }, "Close")),
  ],
};

export function overlays() {
  const { dialog, toast, download: task } = state;
  return h(
    "div.overlays",
    dialog
      ? h("dialog", { key: dialog.kind, onclose: close }, DIALOGS[dialog.kind](dialog))
      : false,
    h(
      "div.toasts",
      { "aria-live": "polite" },
      task &&
        h(
          "div.toast",
          `Making the ${DOWNLOADS[task.what].replace(/^./, (letter) => letter.toLowerCase())}…`,
          h("progress", task.progress ? { max: 1, value: task.progress.done } : { key: "endless" }),
          h("button", { onclick: () => task.stopper.abort() }, "Cancel"),
        ),
      toast && h("div.toast", { classes: { grave: toast.isFault } }, toast.text),
    ),
  );
}
