// An equipment list or failure records: the first rows, each column's role, and what comes of them.

import { Question, sentence } from "./answers.js";
import { isSettled, openDocument, replaceText, settle } from "./document.js";
import { h } from "./dom.js";
import { choice, extras, field, input, removal, section, tick } from "./fields.js";
import { complain, openBlank } from "./files.js";
import { job } from "./link.js";
import { change, redraw, say, state } from "./state.js";
import { settings, shownBlocks, shownPicture, title } from "./studies.js";

const questions = {
  list: new Question("equipment", "preview"),
  records: new Question("records", "preview"),
};
/** These may have several columns, such as a date and a time of day. */
const SHARED_ROLES = ["asset", "failed", "restored", "installed", "removed", "by", "ignore"];
const LAWS = ["exponential", "weibull", "gamma", "lognormal"];
const UNITS = ["seconds", "minutes", "hours", "days", "weeks", "months", "years"];
const DATES = [
  ["", "as they look"],
  ["dmy", "dmy: day, month, year"],
  ["mdy", "mdy: month, day, year"],
  ["ymd", "ymd: year, month, day"],
  ["serial", "serial: a spreadsheet’s days"],
  ["unix", "unix: seconds since 1970"],
  ["unix-ms", "unix-ms: milliseconds"],
  ["none", "none: plain numbers"],
];

/** `take` gets the file's name and its bytes in base64. One that is too large is not even read. */
export function filePicker(label, take) {
  const onchange = ({ target }) => {
    const [[file], most] = [target.files, state.server.mostBytes];
    if (file?.size > most) {
      const remedy = "leave out rows or columns, or use the command line";
      say(`${file.name} is over the page’s limit of ${most / 1e6} MB; ${remedy}.`, true);
    } else if (file) {
      const reader = new FileReader();
      reader.onload = () =>
        take({ name: file.name, data: reader.result.split(";base64,")[1] ?? "" });
      reader.onerror = () => complain(reader.error);
      reader.readAsDataURL(file);
    }
    // Or the same file could not be chosen again, once it is mended.
    target.value = "";
  };
  const accept = ".csv,.tsv,.txt,.xlsx,.xlsm";
  return h("input.picker", { type: "file", accept, "aria-label": label, onchange });
}

/** A file of the same name keeps the choices, since it is likely the same one mended. */
function receive(kind, file) {
  const { doc } = state;
  const old = (doc.tables ??= {})[kind];
  const isSame = old?.file.name === file.name;
  const choices = isSame ? old : { roles: new Map(), where: new Map(), clocks: {}, sheet: "" };
  if (!isSame) delete doc.studies?.[kind];
  doc.tables[kind] = { ...choices, file, id: crypto.randomUUID(), put: null };
  questions[kind].drop();
  change({ tab: kind });
}

export function startFrom(kind, file) {
  openBlank("system");
  receive(kind, file);
}

const sent = ({ file, sheet }) => ({ ...file, sheet });

function firstRows({ columns, size, roles: groups }, found, { roles }) {
  const words = Object.assign({}, ...Object.values(groups));
  const picker = ({ name }) => {
    const onchange = ({ target: { value } }) => {
      for (const [other, role] of roles)
        if (other === name || (role === value && !SHARED_ROLES.includes(role))) roles.delete(other);
      redraw(value && roles.set(name, value));
    };
    const group = ([label, own]) =>
      h(
        "optgroup",
        { label },
        Object.entries(own).map(([value, text]) => h("option", { value }, text)),
      );
    const isFound = !roles.has(name) && Object.hasOwn(found, name);
    return h(
      "select",
      { "aria-label": `Role of ${name}`, value: roles.get(name) ?? "", onchange },
      h("option", { value: "" }, isFound ? words[found[name]] : "Automatic"),
      Object.entries(groups).map(group),
    );
  };
  const row = (tag, content) =>
    h(
      "tr",
      columns.map((own) =>
        h(tag, { classes: { unused: roles.get(own.name) === "ignore" } }, content(own)),
      ),
    );
  const shown = columns[0]?.cells ?? [];
  return h(
    "div.rows",
    h(
      "table",
      shown.length < size && h("caption", `The first ${shown.length} of ${size} rows`),
      h(
        "thead",
        row("td", picker),
        row("th", ({ name }) => name),
      ),
      h(
        "tbody",
        shown.map((_, place) => row("td", ({ cells }) => cells[place])),
      ),
    ),
  );
}

/** `where` has, by column, the ticked values or the typed ones. */
function rowChoice(columns, { where }) {
  const card = ([name, kept]) => {
    const set = (value) => redraw(where.set(name, value));
    const ticks = ([value, count]) =>
      tick(`${value || "blank"} (${count})`, kept.includes(value), (on) =>
        set(on ? [...kept, value] : kept.filter((other) => other !== value)),
      );
    return h(
      "div.entry.card",
      { key: name },
      h(
        "header",
        h("h2", name),
        removal(`Any ${name}`, () => redraw(where.delete(name))),
      ),
      Array.isArray(kept)
        ? h("div", columns.find((own) => own.name === name)?.values?.map(ticks))
        : input(`Values of ${name}`, kept, set, { placeholder: "such as P1,P2" }),
    );
  };
  const add = (name) => {
    const { values } = columns.find((own) => own.name === name);
    redraw(where.set(name, values?.map(([value]) => value) ?? ""));
  };
  const others = columns.map(({ name }) => name).filter((name) => !where.has(name));
  const first = ["", where.size ? "And by a column…" : "All, or by a column…"];
  return section(
    "Rows to use",
    h("div", [...where].map(card)),
    choice("Rows to use", "", [first, ...others], add),
  );
}

/** The form for a fit, and the arguments of `mrt.fit` that it stands for. */
function fitting(table, { preview, found = {} }) {
  const texts = "law repair_law fleet from to unit dates failures".split(" ");
  const blank = { ...Object.fromEntries(texts.map((key) => [key, ""])), new: false, aged: false };
  const { values, set, text, pick } = settings("records", blank);
  const { from, to, failures, ...options } = values;
  for (const [name, role] of table.roles)
    options[role] = options[role] ? `${options[role]},${name}` : name;
  const event = options.event ?? Object.keys(found).find((name) => found[name] === "event");
  if (failures && options.event) options.event += `=${failures}`;
  if (from || to) options.window = [from, to];
  options.where = Object.fromEntries([...table.where].filter(([, kept]) => kept !== ""));
  const form = [
    rowChoice(preview?.columns ?? [], table),
    event &&
      field(
        "Values that mark a failure",
        input("Values that mark a failure", failures, (own) => {
          table.roles.set(event, "event");
          set("failures")(own);
        }),
      ),
    pick("Law", "law", [["", "the best"], ...LAWS]),
    section("For an outage log"),
    h("div.columns", text("Watched from", "from", { placeholder: "2024-01-01" }), text("To", "to")),
    text("Units watched", "fleet", { placeholder: "with those that never failed" }),
    tick("New at the start", values.new, set("new")),
    pick("Law of repair", "repair_law", [["", values.law || "the best"], ...LAWS]),
    extras(
      "More",
      false,
      pick("Dates", "dates", DATES),
      pick("Unit of time", "unit", [["", "the file’s"], ...UNITS]),
      tick("Leave out first lives", values.aged, set("aged")),
    ),
  ];
  return [form, Object.fromEntries(Object.entries(options).filter(([, value]) => value))];
}

async function putFit(table, options, clocks) {
  const { doc } = state;
  const put = (table.put = { stopper: new AbortController() });
  redraw();
  try {
    await settle();
    const [before, answer] = [doc.text, {}];
    const body = { text: before, file: sent(table), options, clocks };
    await job("with_fit", body, put.stopper.signal, (part) => Object.assign(answer, part));
    if (doc !== state.doc || doc.text !== before || !isSettled())
      answer.failure ??= "the model changed meanwhile; put the fit in again";
    Object.assign(put, answer, { after: answer.failure ? before : answer.text });
    if (!answer.failure) replaceText(answer.text);
  } catch (error) {
    if (!put.stopper.signal.aborted) complain(error);
  }
  redraw((put.stopper = null));
}

function fittedLaws({ laws, clocks: known }, table, options, isStale) {
  const chosen = (side) => (known.includes(table.clocks[side]) ? table.clocks[side] : "");
  const sides = Object.keys(laws).filter(chosen);
  const choose = (side) => (clock) => {
    const repair = clock.replace(/(^|\.)life$/, "$1repair");
    if (side === "life" && repair !== clock) table.clocks.repair ??= repair;
    redraw((table.clocks[side] = clock));
  };
  const row = ([side, law]) => [
    h("span", side),
    h("b", law ?? "no failure, so only a bound"),
    choice(
      `Clock for the ${side}`,
      chosen(side),
      [["", "Into which clock?"], ...known],
      choose(side),
    ),
  ];
  const { stopper, after, failure, remarks = [] } = table.put ?? {};
  const isPresent = after === state.doc.text;
  const clocks = Object.fromEntries(sides.map((side) => [side, chosen(side)]));
  const onclick = () => putFit(table, options, clocks);
  const hint = !known.length
    ? "The model needs a component, or a transition with a named clock."
    : isPresent && !failure
      ? "The fit was put into the model."
      : "A law goes in with its uncertainty.";
  return [
    h(
      "div.laws",
      Object.entries(laws).map(row),
      h("small", { role: "status" }, hint),
      stopper
        ? h("button", { onclick: () => stopper.abort() }, "Cancel")
        : h(
            "button.primary",
            { disabled: isStale || !sides.length, onclick },
            "Put into the model",
          ),
    ),
    h(
      "div.findings",
      isPresent && failure && h("p.fault", { role: "alert" }, sentence(failure)),
      isPresent && remarks.map((remark) => h("p.doubt", sentence(remark))),
    ),
  ];
}

function listedModel({ model }, { file }, disabled) {
  const suggested = file.name.replace(/\.\w+$/, ".toml");
  const onclick = () => openDocument({ text: model, suggested, saved: null });
  return h("div.adoption", h("button.primary", { disabled, onclick }, "Open as a model"));
}

export function tableView(kind) {
  const [table, question, isList] = [state.doc.tables?.[kind], questions[kind], kind === "list"];
  const [words, most] = [table ? "Another file…" : "Choose a file…", state.server.mostBytes / 1e6];
  const heading = [
    title(
      isList ? "Equipment list" : "Failure records",
      table?.file.name ?? `CSV or Excel, of up to ${most} MB.`,
    ),
    h(
      "label.chooser",
      words,
      filePicker(words, (file) => receive(kind, file)),
    ),
  ];
  const panels = (form, ...body) => [
    h("aside.inspector", { key: kind }, h("div", heading, form)),
    h("div.study", { key: kind }, body),
  ];
  if (!table)
    return panels(
      [],
      h("div.empty", h("p", "Choose an outage log or a table of durations, to fit laws to it.")),
    );
  // Another sheet, or a mended file, may lack a column, and its role could then not be taken back.
  const names = question.current.preview?.columns.map((c) => c.name);
  for (const name of table.roles.keys())
    if (names && !names.includes(name)) table.roles.delete(name);
  const shown = (question.doc === state.doc && question.full) || {};
  const [form, options] = isList ? [[], null] : fitting(table, shown);
  const details = isList ? { roles: Object.fromEntries(table.roles) } : { options };
  const bulk = { file: sent(table), ...(isList && { text: undefined }) };
  question.follow({ ...details, file: [table.id, table.sheet] }, true, bulk);
  const [{ isStale }, { failure }] = [question, question.current];
  const sheet = input("Sheet", table.sheet, (name) => redraw((table.sheet = name)), {
    placeholder: "if there are several",
  });
  return panels(
    [/\.xls.$/i.test(table.file.name) && field("Sheet", sheet), form],
    h("div.state-line", !failure && question.status("Reading")),
    shown.preview && !(failure && isStale) && firstRows(shown.preview, shown.found ?? {}, table),
    failure && question.status("Reading"),
    shown.found &&
      !failure &&
      h(
        "div.answer",
        { classes: { stale: isStale }, "aria-busy": isStale },
        shown.model && listedModel(shown, table, isStale),
        Object.keys(shown.laws ?? {}).length > 0 && fittedLaws(shown, table, options, isStale),
        shown.doubts.map((doubt) => h("p.doubt", sentence(doubt))),
        shownPicture(shown),
        shownBlocks(shown),
      ),
  );
}
