// Questions that follow the model. An answer knows what it was asked, so none can pass for the
// answer to a newer question.

import { isSettled } from "./document.js";
import { h } from "./dom.js";
import { job, Lost } from "./link.js";
import { redraw, state } from "./state.js";

// Milliseconds. Outdated work that is younger is left to end, since stopping it costs a process.
const PATIENCE = 700;
const questions = [];

export class Question {
  constructor(name, main) {
    this.name = name;
    /** The part of an answer that is worth showing, dimmed, until the next one has it. */
    this.main = main;
    this.latest = this.full = this.run = null;
    questions.push(this);
  }

  /**
   * Called at each drawing. With `mayStart` false it only notes what would be current.
   * `bulk` is sent too, but is too large to compare, so `details` must change with it.
   */
  follow(details, mayStart = true, bulk = {}) {
    const { doc } = state;
    const key = JSON.stringify([doc.outline.meaning, details]);
    if (this.doc !== doc) this.drop();
    if (key !== this.key) Object.assign(this, { key, wantedAt: performance.now() });
    Object.assign(this, { doc, meaning: doc.outline.meaning, isHeld: !mayStart, isInView: true });
    if (this.latest?.key === key) return;
    if (!this.run) {
      if (mayStart && isSettled() && state.link === "up")
        this.start(key, { text: doc.text, ...details, ...bulk });
      return;
    }
    const wait =
      Math.max(this.run.began + PATIENCE, this.wantedAt + PATIENCE / 3) - performance.now();
    clearTimeout(this.timer);
    if (wait > 0) this.timer = setTimeout(redraw, wait);
    else this.run.stopper.abort();
  }

  async start(key, body) {
    const run = (this.run = {
      stopper: new AbortController(),
      began: performance.now(),
      seconds: 0,
    });
    const answer = (this.latest = { key, numbering: this.doc.numbering });
    try {
      await job(this.name, body, run.stopper.signal, (message) => {
        Object.assign(answer, message);
        if (this.main in message && this.latest === answer) this.full = answer;
        const seconds = Math.floor((performance.now() - run.began) / 1000);
        if (Object.keys(message).length || seconds > run.seconds) redraw();
        run.seconds = seconds;
      });
    } catch (error) {
      if (error instanceof Lost || (run.stopper.signal.aborted && !answer.isCancelled))
        answer.key = null;
      else if (!answer.isCancelled) answer.failure = error.message;
    }
    this.run = null;
    redraw();
  }

  cancel() {
    const isSame = this.latest?.key === this.key;
    this.latest = Object.assign(isSame ? this.latest : {}, { key: this.key, isCancelled: true });
    this.run.stopper.abort();
  }

  again() {
    this.latest = null;
    redraw();
  }

  drop() {
    this.run?.stopper.abort();
    this.latest = this.full = null;
  }

  /** False from the moment that the model changes, which is before the next drawing. */
  get isOfModel() {
    return this.doc === state.doc && this.meaning === this.doc.outline.meaning;
  }

  isCurrent(answer) {
    return answer?.key === this.key && this.isOfModel && isSettled() && !this.isHeld;
  }

  /** The answer to the present question, as far as it has come. */
  get current() {
    return this.isCurrent(this.latest) ? this.latest : {};
  }

  get isStale() {
    return !this.isCurrent(this.full);
  }

  /** Progress with a way out, or why there is no answer. */
  status(verb) {
    const { failure, isCancelled } = this.current;
    const again = h("button.quiet", { onclick: () => this.again() }, "Try again");
    if (this.run) {
      const { title = verb, done } = this.latest?.progress ?? {};
      return h(
        "div.working",
        { role: "status", key: "working" },
        h("span", `${title}…`, this.run.seconds > 0 && ` ${this.run.seconds} s`),
        h("progress", done ? { max: 1, value: done } : { key: "endless" }),
        h("button.quiet", { onclick: () => this.run && this.cancel() }, "Cancel"),
      );
    }
    if (isCancelled) return h("div.halted", { role: "status" }, h("span", "Cancelled."), again);
    return failure
      ? h("div.fault", { role: "alert" }, sentence(failure), this.current.mayPass && again)
      : false;
  }
}

/** After each drawing. Out of view only the newest work goes on: a browser has six connections. */
export function stopIdleWork() {
  const hidden = questions.filter(({ run, isInView }) => run && !isInView);
  hidden.sort((one, other) => other.run.began - one.run.began);
  hidden.forEach((one, place) => (place || !one.isOfModel) && one.run.stopper.abort());
  questions.forEach((one) => (one.isInView = false));
}

export function sentence(text) {
  return /^[a-z]+ [a-z]/.test(text) ? text[0].toUpperCase() + text.slice(1) : text;
}

export const measures = new Question("measures", "measures");

/** The faults and doubts of the present model, or those at one place of it. */
export function findings(place) {
  const { problems = [], doubts = [] } = measures.current;
  return [...problems.map((problem) => ({ ...problem, isFault: true })), ...doubts].filter(
    ({ places }) => place === undefined || places.includes(place),
  );
}

export function findingsAt(place) {
  return h(
    "div.findings",
    findings(place).map(({ text, isFault }) => h(isFault ? "p.fault" : "p.doubt", text)),
  );
}

/** "faulty", "doubtful" or null. */
export function troubleAt(place) {
  const found = findings(place);
  return found.length ? (found[0].isFault ? "faulty" : "doubtful") : null;
}
