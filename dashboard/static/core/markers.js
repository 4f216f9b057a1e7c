// The markers of the session, in time order and each once, however often history repeats them.

import { indexAt } from "./series.js";

const KEPT = 20000;

export class Markers {
  times = [];
  labels = [];

  add({ t, label }) {
    let index = indexAt(this.times, t);
    for (; this.times[index] === t; index++) if (this.labels[index] === label) return;
    this.times.splice(index, 0, t);
    this.labels.splice(index, 0, label);
    if (this.times.length > KEPT) {
      this.times.shift();
      this.labels.shift();
    }
  }

  /** History repeats a correction after its marker, so this too is harmless when repeated. */
  correct({ of, to }) {
    let index = indexAt(this.times, of.t);
    while (this.times[index] === of.t && this.labels[index] !== of.label) index++;
    if (this.times[index] !== of.t) return;
    this.times.splice(index, 1);
    this.labels.splice(index, 1);
    if (to) this.add(to);
  }

  /** For a feed. */
  get handlers() {
    return { marker: (message) => this.add(message), correction: (message) => this.correct(message) };
  }

  #at(index) {
    return { t: this.times[index], label: this.labels[index] };
  }

  between(from, to) {
    const first = indexAt(this.times, from);
    return this.times.slice(first, indexAt(this.times, to)).map((_, index) => this.#at(first + index));
  }

  /** The last marker before `t`, or null. */
  before(t) {
    const index = indexAt(this.times, t) - 1;
    return index < 0 ? null : this.#at(index);
  }

  /** Newest first. */
  latest(n) {
    return this.times.slice(-n).map((_, index) => this.#at(this.times.length - 1 - index));
  }
}

/** The end of a long HED path says most: "Event/Emergency/Engine-fire" gives "Engine-fire". */
export const shortLabel = (label) => label.replace(/(^|[,(] ?)(?:[A-Z][\w-]*\/){2,}(?=[A-Z])/g, "$1");
