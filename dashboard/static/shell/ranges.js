// Choosing how much of the session a timeline shows.

import { growingSpan } from "../charts/timeline.js";
import { now } from "../core/clock.js";
import { playback } from "../core/playback.js";
import { segments } from "./fields.js";

export class RangeChoice {
  #seconds = Infinity;

  constructor(wholeText) {
    const choices = [
      [Infinity, wholeText],
      [600, "10 min"],
      [120, "2 min"],
    ];
    this.element = segments("Time shown", "range", choices, (seconds) => (this.#seconds = seconds));
  }

  /** [from, to] for a session that began at `start`, or that has not begun (null). */
  span(start) {
    if (playback)
      return this.#seconds < Infinity
        ? [now() - this.#seconds / 2, now() + this.#seconds / 2]
        : playback.span;
    if (this.#seconds < Infinity) return [now() - this.#seconds, now()];
    return start === null ? [now() - 60, now()] : growingSpan(start, now());
  }
}
