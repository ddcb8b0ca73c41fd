// The file's text.

import { findings } from "./answers.js";
import { settle, type } from "./document.js";
import { h } from "./dom.js";
import { change, state } from "./state.js";

const LINE_HEIGHT = 20;

export function showLine(number) {
  change({ tab: "text" }, () => {
    const area = document.querySelector(".text textarea");
    const lines = area.value.split("\n");
    const start = lines.slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
    area.focus();
    area.setSelectionRange(start, start + (lines[number - 1]?.length ?? 0));
    area.scrollTop = (number - 8) * LINE_HEIGHT;
  });
}

export function textView() {
  const { text } = state.doc;
  const faulty = Number(
    findings()
      .flatMap(({ places }) => places)
      .find((place) => place.startsWith("line/"))
      ?.slice(5),
  );
  const numbers = text.split("\n").map((_, i) => i + 1);
  const onscroll = ({ target }) => (target.previousSibling.scrollTop = target.scrollTop);
  const gutter = faulty
    ? [
        numbers
          .slice(0, faulty - 1)
          .map((n) => `${n}\n`)
          .join(""),
        h("mark", faulty),
        `\n${numbers.slice(faulty).join("\n")}`,
      ]
    : numbers.join("\n");
  return h(
    "div.text",
    h("pre.gutter", { "aria-hidden": true }, gutter),
    h("textarea", {
      "aria-label": "The model file",
      spellcheck: "false",
      wrap: "off",
      value: text,
      oninput: ({ target }) => type(target.value),
      onblur: settle,
      onscroll,
    }),
  );
}
