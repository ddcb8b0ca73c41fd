// The sheet on which a state diagram is drawn: what the pointer and the keys do there.

import { measures } from "./answers.js";
import { Arrows, plainArrow } from "./arrows.js";
import { addAndGo, edit, isSettled, settle } from "./document.js";
import { h } from "./dom.js";
import {
  arrowhead,
  boundsOf,
  freePlace,
  pathOf,
  placesOf,
  reach,
  shapeOf,
  unitFor,
} from "./geometry.js";
import { labelLines, labelSize, legend, stateShape, transitionShape } from "./shapes.js";
import { focusOn, redraw, select, selectedIn, state } from "./state.js";

const GRID = 10;
// A press that moves less than this is a click.
const SLIP = 4;
const ZOOMS = { least: 0.15, most: 2.5, fitted: 1.15 };
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** `moved` has the states that are ahead of the model. `linking` is a transition being drawn. */
let sheet = {};

function laidOut() {
  const { doc } = state;
  const { outline } = doc;
  if (sheet.doc !== doc)
    sheet = { doc, x: 0, y: 0, zoom: 1, moved: new Map(), needsFit: true, arrows: new Arrows() };
  if (sheet.numbering !== doc.numbering)
    Object.assign(sheet, { numbering: doc.numbering, moved: new Map(), drag: null, linking: null });
  if (isSettled() && !sheet.drag) sheet.moved.clear();
  if (sheet.outline !== outline) {
    // The scale stays while states are moved here, or the sheet would jump.
    if (!sheet.unit || state.tab !== "model") sheet.unit = unitFor(outline.states);
    sheet.needsFit ||= state.tab !== "model";
    Object.assign(sheet, {
      outline,
      places: placesOf(outline, sheet.unit),
      marks: null,
      drawn: null,
    });
  }
  const { marks } = measures.current;
  if (marks !== undefined) sheet.marks = marks;
  const key = JSON.stringify([[...sheet.moved], sheet.marks]);
  if (sheet.drawn?.key !== key || !sheet.arrows.isCurrent) {
    const nodes = outline.states.map((one, i) => ({
      ...one,
      ...shapeOf(one),
      ...(sheet.moved.get(i) ?? sheet.places[i]),
    }));
    const lines = outline.transitions.map((one, i) =>
      labelLines(one, sheet.marks?.carried[i] ?? []),
    );
    const mayAsk = state.tab === "model" && !sheet.drag?.isMoving;
    const arrows = sheet.arrows.of(nodes, outline.transitions, lines.map(labelSize), mayAsk);
    sheet.drawn = { key, nodes, lines, arrows };
  }
  return sheet.drawn;
}

function positionOf({ x, y }) {
  const digits = Math.min(Math.max(Math.ceil(Math.log10(sheet.unit)), 0), 20);
  return [x, -y].map((pixels) => Number((pixels / sheet.unit).toFixed(digits)) || 0);
}

function placing() {
  const { nodes } = laidOut();
  return {
    do: "place",
    positions: nodes.map((node, i) =>
      node.position && !sheet.moved.has(i) ? null : positionOf(node),
    ),
  };
}

/** The edit that writes down where the states stand, if some have no position yet. */
export function pinning() {
  const { kind, states } = state.doc.outline;
  return kind === "graph" && states.some(({ position }) => !position) && placing();
}

/** Where the pointer is on the sheet. */
function pointed({ clientX, clientY }) {
  const box = document.querySelector("svg.sheet").getBoundingClientRect();
  return {
    x: sheet.x + (clientX - box.left - box.width / 2) / sheet.zoom,
    y: sheet.y + (clientY - box.top - box.height / 2) / sheet.zoom,
  };
}

const snapped = ({ x, y }) => ({ x: GRID * Math.round(x / GRID), y: GRID * Math.round(y / GRID) });

function stateAt(point, except) {
  const found = laidOut().nodes.findLastIndex(
    (node, i) => i !== except && reach(node, point, 4) <= 1,
  );
  return found < 0 ? null : found;
}

function fit(onlyIfNeeded) {
  const { nodes, arrows } = laidOut();
  if (!nodes.length || !sheet.size) return;
  const { x, y, width, height } = boundsOf(nodes, arrows);
  const isInView = (middle, own, length, room) =>
    (2 * Math.abs(middle - own) + length) * sheet.zoom < room;
  if (
    onlyIfNeeded &&
    isInView(x, sheet.x, width, sheet.size.width) &&
    isInView(y, sheet.y, height, sheet.size.height - 60)
  )
    return;
  const zoom = Math.min(
    (sheet.size.width - 40) / width,
    (sheet.size.height - 100) / height,
    ZOOMS.fitted,
  );
  Object.assign(sheet, { x, y, zoom: Math.max(zoom, ZOOMS.least) });
  redraw();
}

function zoomBy(factor, fixed = sheet) {
  const zoom = Math.min(Math.max(sheet.zoom * factor, ZOOMS.least), ZOOMS.most);
  const part = 1 - sheet.zoom / zoom;
  Object.assign(sheet, {
    zoom,
    x: sheet.x + (fixed.x - sheet.x) * part,
    y: sheet.y + (fixed.y - sheet.y) * part,
  });
  redraw();
}

/** After each drawing: the sheet's size is known only then. */
export function measureSheet() {
  const box = document.querySelector("svg.sheet")?.getBoundingClientRect();
  if (!box) return;
  if (box.width !== sheet.size?.width || box.height !== sheet.size?.height)
    redraw((sheet.size = box));
  const isComplete = measures.current.marks !== undefined && sheet.arrows?.isCurrent;
  if (sheet.needsFit && (isComplete || !sheet.wasFitted)) {
    fit();
    Object.assign(sheet, { wasFitted: true, needsFit: !isComplete });
  }
}

function selectLast(table, label) {
  select(`${table}/${state.doc.outline[table].length - 1}`, `[aria-label="${label}"]`);
}

function addState(point) {
  const add = async () => {
    await settle();
    if (state.doc?.outline.kind !== "graph") return false;
    const { nodes } = laidOut();
    const shape = shapeOf({ name: "S0", label: "", up: true });
    const place = point ?? (nodes.length ? freePlace(shape, nodes.slice(-1), nodes, nodes) : sheet);
    sheet.needsFit = false;
    return edit(pinning(), { do: "add_state", position: positionOf(snapped(place)) });
  };
  addAndGo(add, () => {
    if (!point) fit(true);
    selectLast("states", "Name");
  });
}

export function addTransition(source, target) {
  sheet.linking = null;
  addAndGo(
    () => edit(pinning(), { do: "add_transition", source, target }),
    () => selectLast("transitions", "Clock"),
  );
}

export function removeSelected() {
  const [node, arrow] = [selectedIn("states"), selectedIn("transitions")];
  if (node !== null) edit(pinning(), { do: "remove_state", state: node });
  if (arrow !== null) edit(pinning(), { do: "remove_transition", transition: arrow });
  select(null, "svg.sheet");
}

function press(event) {
  if (event.button) return;
  const place = event.target.closest("[data-place]")?.dataset.place ?? null;
  const [point, node] = [
    pointed(event),
    place?.startsWith("states/") ? Number(place.slice(7)) : null,
  ];
  if (sheet.linking) {
    const { source } = sheet.linking;
    sheet.linking = null;
    if (node !== null) return addTransition(source, node);
  }
  const isLink = event.shiftKey || event.target.closest(".port");
  const kind = node === null ? "pan" : isLink ? "link" : "move";
  sheet.drag = {
    kind,
    node,
    point,
    start: laidOut().nodes[node],
    x: event.clientX,
    y: event.clientY,
  };
  if (place) select(place);
  else sheet.drag.deselects = true;
}

function pull(event) {
  const { drag } = sheet;
  if (sheet.linking) redraw((sheet.linking.point = pointed(event)));
  if (
    !drag ||
    (!drag.isMoving && Math.hypot(event.clientX - drag.x, event.clientY - drag.y) < SLIP)
  )
    return;
  if (!drag.isMoving) event.currentTarget.setPointerCapture(event.pointerId);
  const point = pointed(event);
  const [dx, dy] = [point.x - drag.point.x, point.y - drag.point.y];
  Object.assign(sheet, { needsFit: false });
  drag.isMoving = true;
  if (drag.kind === "pan") Object.assign(sheet, { x: sheet.x - dx, y: sheet.y - dy });
  else if (drag.kind === "link" || stateAt(point, drag.node) !== null) {
    // No one wants two states on top of each other, so dropping one on another joins them.
    sheet.moved.delete(drag.node);
    sheet.linking = { source: drag.node, point };
  } else {
    sheet.linking = null;
    sheet.moved.set(drag.node, snapped({ x: drag.start.x + dx, y: drag.start.y + dy }));
  }
  redraw();
}

function release(event) {
  const { drag, linking } = sheet;
  if (!drag) return;
  if (drag.isMoving && linking) {
    const target = stateAt(pointed(event));
    sheet.linking = null;
    if (target !== null) addTransition(drag.node, target);
  } else if (drag.isMoving && drag.kind === "move") edit(placing());
  else if (drag.kind === "link") sheet.linking = { source: drag.node, point: pointed(event) };
  else if (drag.deselects && !drag.isMoving) select(null);
  sheet.drag = null;
  redraw();
}

function startLinking() {
  const source = selectedIn("states");
  if (source !== null) sheet.linking = { source };
  // At once: the next key may already be a Tab.
  focusOn(`[data-place="states/${source}"]`);
  redraw();
}

/** True if the key has a meaning on the sheet. */
export function sheetKey({ key, shiftKey }) {
  const node = selectedIn("states");
  const onState = node !== null && {
    t: startLinking,
    d: () => edit({ do: "turn", state: node }),
    s: () => edit({ do: "start_in", state: node }),
  };
  const open = () =>
    sheet.linking && node !== null
      ? addTransition(sheet.linking.source, node)
      : focusOn(".inspector input");
  const actions = {
    ...{
      n: () => addState(),
      "+": () => zoomBy(1.2),
      "=": () => zoomBy(1.2),
      "-": () => zoomBy(1 / 1.2),
      0: () => fit(),
    },
    ...(state.selected && { delete: removeSelected, backspace: removeSelected, f2: open }),
    ...(document.activeElement.closest("svg.sheet") && { enter: open }),
    escape: () => (sheet.linking ? redraw((sheet.linking = null)) : select(null, "svg.sheet")),
    ...onState,
  };
  if (key in STEPS && node !== null && document.activeElement.closest("svg.sheet")) {
    const [{ x, y }, length] = [laidOut().nodes[node], GRID * (shiftKey ? 8 : 2)];
    sheet.moved.set(node, { x: x + STEPS[key][0] * length, y: y + STEPS[key][1] * length });
    edit(placing());
    return true;
  }
  actions[key.toLowerCase()]?.();
  return key.toLowerCase() in actions;
}

function rubberBand(nodes) {
  const { source, point } = sheet.linking;
  const target = point ? stateAt(point) : selectedIn("states");
  if (!nodes[source] || (!point && target === null)) return false;
  const points =
    target === null ? [nodes[source], point] : plainArrow(nodes[source], nodes[target]);
  return h(
    "g.rubber",
    h("path", { d: pathOf(points) }),
    h("polygon", { points: arrowhead(points) }),
  );
}

export function diagram() {
  const { nodes, lines, arrows } = laidOut();
  const { outline } = state.doc;
  const { numbering, probabilities } = measures.full ?? {};
  const isOfStates = !measures.isStale || numbering === state.doc.numbering;
  const chances = isOfStates && probabilities?.length === nodes.length ? probabilities : [];
  const { width = 0, height = 0 } = sheet.size ?? {};
  const events = {
    onpointerdown: press,
    onpointermove: pull,
    onpointerup: release,
    onpointercancel: () => redraw(Object.assign(sheet, { drag: null, linking: null })),
    ondblclick: (event) =>
      event.target.closest("[data-place]") ? focusOn(".inspector input") : addState(pointed(event)),
    onwheel: (event) => {
      event.preventDefault();
      zoomBy(Math.exp(-event.deltaY / (event.ctrlKey ? 150 : 700)), pointed(event));
    },
  };
  const tool = (words, title, onclick, more) => h("button", { title, onclick, ...more }, words);
  return h(
    "div.drawing",
    h(
      "svg.sheet",
      {
        tabindex: 0,
        role: "group",
        "aria-label": "State diagram",
        "data-routed": sheet.arrows.isCurrent,
        classes: { linking: sheet.linking },
        ...events,
      },
      h(
        "g",
        {
          transform: `translate(${width / 2} ${height / 2}) scale(${sheet.zoom}) translate(${-sheet.x} ${-sheet.y})`,
        },
        h("g", sheet.linking && rubberBand(nodes)),
        h(
          "g",
          nodes.map((node, i) => stateShape(node, i, sheet.marks?.kinds[i], chances[i])),
        ),
        h(
          "g",
          outline.transitions.map((one, i) => transitionShape(one, i, arrows[i], lines[i])),
        ),
      ),
    ),
    h(
      "div.tools",
      tool("Add state", "N, or double-click the sheet", () => addState()),
      tool(
        "Add transition",
        "Select a state, press T, and pick another; or drag one onto another",
        startLinking,
        { disabled: selectedIn("states") === null },
      ),
      h(
        "span.hint",
        { role: "status" },
        sheet.linking
          ? "Now pick the state that it leads to. Esc cancels."
          : nodes.length > 1 && !arrows.length && "Drag one state onto another to join them.",
      ),
      tool("−", "Zoom out (−)", () => zoomBy(1 / 1.2), { "aria-label": "Zoom out" }),
      tool("+", "Zoom in (+)", () => zoomBy(1.2), { "aria-label": "Zoom in" }),
      tool("Fit", "Show it all (0)", () => fit()),
    ),
    nodes.length
      ? legend()
      : h(
          "div.empty",
          h("h2", "Double-click to add a state"),
          h(
            "p",
            "Then drag one state onto another for a transition, and give it a law. The measures follow as you draw.",
          ),
        ),
  );
}

/** Typing in the text may move states, and the sheet follows even while it is hidden. */
export function followText() {
  if (state.doc.outline.kind === "graph") laidOut();
}
