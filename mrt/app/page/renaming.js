// A study goes on asking the same question when what it names is renamed, also by an undo.

import { call } from "./link.js";

/** The choices that hold names. Others may match by chance, as the law gamma does a parameter. */
const NAMING = ["name", "names", "parameter", "second"];
/** By study, the choice that is a typed formula. */
const FORMULAS = { optimum: "condition", uncertainty: "target", policy: "name" };

function namesOf({
  parameters,
  measures,
  rewards = [],
  states = [],
  transitions = [],
  crews = [],
}) {
  const earned = [...states, ...transitions].flatMap((one) => one.rewards);
  const rows = [...parameters, ...measures, ...rewards, ...earned];
  return new Set([...rows.map(({ name }) => name), ...crews.map(({ name }) => `busy_${name}`)]);
}

/** Resolves to what brings the studies in step, which is to be called as `outline` is taken. */
export async function renamingFor(doc, outline) {
  if (!outline.kind) return () => {};
  const [before, now] = [doc.names ?? new Set(), namesOf(outline)];
  const gone = [...before].filter((name) => !now.has(name));
  const come = [...now].filter((name) => !before.has(name));
  if (gone.length !== 1 || come.length !== 1) return () => (doc.names = now);
  // The curves' names are mrt's own.
  const [[old], [name], { curves, ...studies } = {}] = [gone, come, doc.studies];
  const typed = Object.entries(FORMULAS)
    .map(([study, key]) => [studies[study], key, studies[study]?.[key]])
    .filter(([, , text]) => text && text !== old);
  const body = { formulas: typed.map(([, , text]) => text), old, new: name };
  const { formulas } = typed.length ? await call("renamed", body) : {};
  const follow = (own) => (Array.isArray(own) ? own.map(follow) : own === old ? name : own);
  return () => {
    doc.names = now;
    for (const choices of [...Object.values(studies), ...(studies.optimum?.rows ?? []), doc.swept])
      for (const key of NAMING) if (choices?.[key]) choices[key] = follow(choices[key]);
    for (const [place, [choices, key, text]] of typed.entries())
      if (choices[key] === text) choices[key] = formulas[place];
  };
}
