// A live number. It is struck out when it has gone stale, and is a dash when there is none.

import { supersedes } from "../core/clock.js";
import { h, setAttribute, setText } from "../core/dom.js";
import { NONE, sentence } from "../core/format.js";
import { isStale } from "../core/series.js";

export class Reading {
  #format;
  #number = h("dd", NONE);
  #t = -Infinity;
  value = null;
  reason = "";

  constructor(label, format) {
    this.#format = format;
    this.element = h("div.reading", { "data-reading": label }, h("dt", label), this.#number);
  }

  set(t, value, reason) {
    if (supersedes(t, this.#t)) [this.#t, this.value, this.reason] = [t, value ?? null, sentence(reason)];
  }

  paint() {
    const stale = this.value !== null && isStale(this.#t);
    setText(this.#number, this.#format(this.value));
    setAttribute(this.#number, "title", stale ? "Out of date: no new reading has come." : this.reason);
    this.#number.toggleAttribute("data-stale", stale);
  }
}
