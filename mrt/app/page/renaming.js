// A study goes on asking the same question when what it names is renamed, also by an undo.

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

export function followRenaming(doc, outline) {
  if (!outline.kind) return;
  const [before = new Set(), now] = [doc.names, (doc.names = namesOf(outline))];
  const gone = [...before].filter((name) => !now.has(name));
  const come = [...now].filter((name) => !before.has(name));
  if (gone.length !== 1 || come.length !== 1) return;
  const follow = (choices) => {
    for (const [key, value] of Object.entries(choices ?? {})) {
      if (value === gone[0]) choices[key] = come[0];
      else if (typeof value === "object") follow(value);
    }
  };
  [doc.studies, doc.swept].forEach(follow);
}
