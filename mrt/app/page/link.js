// Talking to mrt. The page's own address has the token, and so has that of this file.

import { commitField } from "./dom.js";
import { change, state } from "./state.js";

const ROOT = new URL("..", import.meta.url);

export class Lost extends Error {}

/** mrt's own message, with the place and the remedy. */
export class Refusal extends Error {
  constructor(answer) {
    super(answer.failure);
    this.isChangedOnDisk = answer.changed;
  }
}

function linkIs(link) {
  if (state.link !== link) {
    // The forms are about to be disabled.
    if (link !== "up") commitField();
    change({ link });
  }
  if (link !== "up") throw new Lost("mrt does not answer");
}

async function post(path, body, signal) {
  const headers = { "Content-Type": "application/json" };
  const request = { method: "POST", headers, body: JSON.stringify(body), signal };
  const response = await fetch(new URL(path, ROOT), request).catch((error) => {
    if (signal?.aborted) throw error;
    linkIs("lost");
  });
  linkIs(response.status === 403 ? "refused" : "up");
  if (response.ok) return response;
  throw new Refusal(await response.json().catch(() => ({ failure: response.statusText })));
}

export async function call(name, body = {}) {
  return (await post(`call/${name}`, body)).json().catch(() => linkIs("lost"));
}

/** Hands each of a job's messages to `hear`. Aborting `signal` stops the work. */
export async function job(name, body, signal, hear) {
  const response = await post(`job/${name}`, body, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ;) {
    const { value, done } = await reader.read().catch((error) => {
      if (signal.aborted) throw error;
      return { done: true };
    });
    if (done) linkIs("lost");
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    for (const message of lines.map((line) => JSON.parse(line))) {
      hear(message);
      if (message.done) return;
    }
  }
}
