// The start screen: a blank sheet, the catalog, and any work that was never saved.

import { h } from "./dom.js";
import { forgetDraft, otherDrafts } from "./drafts.js";
import { complain, openBlank, openDraft, openEntry, openFile } from "./files.js";
import { call } from "./link.js";
import { redraw, state } from "./state.js";
import { filePicker, startFrom } from "./tables.js";

let catalog = null;

export function timeOf({ time }) {
  return new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

const sketch = (...shapes) => h("svg", { viewBox: "0 0 120 56", "aria-hidden": true }, shapes);

function blank(kind, title, words, drawing) {
  return h(
    "button.tile.blank",
    { onclick: () => openBlank(kind) },
    drawing,
    h("span", h("b", title), h("small", words)),
  );
}

function fromTable(kind, title, words, drawing) {
  const picker = filePicker(title, (file) => startFrom(kind, file));
  return h("label.tile.blank", drawing, h("span", h("b", title), h("small", words)), picker);
}

function draftRow(draft) {
  const discard = () =>
    confirm("Discard this unsaved work for good?") && redraw(forgetDraft(draft.id));
  return h(
    "div.draft",
    h("span", h("b", draft.name ?? draft.suggested), h("small", ` last changed ${timeOf(draft)}`)),
    h("button.primary", { onclick: () => openDraft(draft).catch(complain) }, "Restore"),
    h("button.quiet.danger", { onclick: discard }, "Discard"),
  );
}

export function startScreen() {
  if (!catalog) {
    catalog = [];
    call("catalog").then(
      ({ entries }) => redraw((catalog = entries)),
      () => (catalog = null),
    );
  }
  const [drafts, { names, folder }] = [otherDrafts(), state.server];
  const entry = ({ name, title, problem }) =>
    h(
      "button.tile",
      {
        disabled: Boolean(problem),
        title: problem,
        onclick: () => openEntry(name).catch(complain),
      },
      h("b", title || name),
      h("small", name),
    );
  return h(
    "main.start",
    h(
      "div",
      h("h1", "Draw a repairable system"),
      h(
        "p.lead",
        "Its MTSF, availability and profit follow as you draw, each with its method and error.",
      ),
      drafts.length > 0 && h("section", h("h3", "Unsaved work"), drafts.map(draftRow)),
      h(
        "div.tiles.two",
        blank(
          "graph",
          "New state diagram",
          "States and transitions, as in a paper",
          sketch(
            h("path", {
              d: "M38,19Q60,2 82,16M82,40Q60,54 38,37M76,9L82,16L73,17M44,45L38,37L47,37",
            }),
            h("ellipse", { cx: 24, cy: 28, rx: 20, ry: 14 }),
            h("rect.down", { x: 80, y: 16, width: 36, height: 24, rx: 4 }),
          ),
        ),
        blank(
          "system",
          "New system of components",
          "Pumps, spares, crews and tests, in a table",
          sketch(
            h("path", { d: "M2,28H12M12,14V42H68V14ZM68,28H118" }),
            [
              [24, 5],
              [24, 33],
              [78, 19],
            ].map(([x, y]) => h("rect", { x, y, width: 32, height: 18, rx: 3 })),
          ),
        ),
        fromTable(
          "list",
          "Open an equipment list",
          "Tags, counts, MTBF and MTTR, in CSV or Excel",
          sketch(h("path", { d: "M22,6H98V50H22ZM22,17H98M22,28H98M22,39H98M47,6V50M73,6V50" })),
        ),
        fromTable(
          "records",
          "Open failure records",
          "An outage log or durations, to fit laws to",
          sketch(h("path", { d: "M22,4V50H100M22,9H38V17H50V28H60V36H76V43H96" })),
        ),
      ),
      names.length > 0 &&
        h(
          "section",
          h("h3", "Your files"),
          h(
            "div.tiles",
            names.map((name) =>
              h("button.tile", { onclick: () => openFile(name).catch(complain) }, h("b", name)),
            ),
          ),
        ),
      h(
        "section",
        h("h3", "Or start from the catalog"),
        h("div.tiles", (catalog ?? []).map(entry)),
      ),
      h(
        "p.hint",
        "Models are saved in ",
        h("code", folder),
        ". To go on with one, run ",
        h("code", "mrt open FILE"),
        ".",
      ),
    ),
  );
}
