// The group's ISC through the lesson, and what can be said about it.

import { now } from "./clock.js";
import { count, sentence } from "./format.js";
import { Series, indexAt, isStale } from "./series.js";

// Unrelated people pass the chance level in one window of twenty, and windows overlap, so a single
// window proves nothing: the words rest on the share of many.
const RECENT_S = 20;
const ENOUGH_WINDOWS = 10;
const BREAK_S = 15 * 60;

export class Group {
  isc = new Series();
  chance = new Series();
  latest = null;

  add(message) {
    this.isc.add(message.t, message.isc?.[0]);
    this.chance.add(message.t, message.chance);
    if (!(message.t < this.latest?.t)) this.latest = message;
  }

  /** The newest message, unless it is stale. */
  get current() {
    return this.latest && !isStale(this.latest.t) ? this.latest : null;
  }

  /** When this lesson began: at the first value after the last long break. Null without a value. */
  get start() {
    const { times, values } = this.isc;
    let start = null;
    for (let index = times.length - 1; index >= 0; index--) {
      if (start !== null && start - times[index] > BREAK_S) break;
      if (Number.isFinite(values[index])) start = times[index];
    }
    return start;
  }

  /** The present state in plain words: {tone, title, text}. */
  verdict(lost) {
    const idle = (title, text) => ({ tone: "idle", title, text });
    if (lost) return idle("No connection", "Nothing is known about the group at present.");
    if (this.latest && !this.current)
      return idle("No reading at present", "New readings have stopped coming.");
    if (!this.current?.isc) {
      const reason = sentence(this.current?.reason) || "It takes two or more headsets with a good signal.";
      return idle(this.start === null ? "Waiting for the group" : "No reading at present", reason);
    }
    const { above, total } = this.#recentWindows();
    if (total < ENOUGH_WINDOWS)
      return idle("Listening…", "The first readings are in. A few more are needed.");
    const text = `Above chance in ${above} of the last ${count(total, "reading")}.`;
    const how = this.current.audience ? "in step with the recorded audience" : null;
    if (how && above >= total / 3)
      return above >= (2 / 3) * total
        ? { tone: "good", title: `Responding ${how}`, text }
        : { tone: "some", title: `At times ${how}`, text };
    if (above >= (2 / 3) * total) return { tone: "good", title: "The group is responding together", text };
    if (above >= (1 / 3) * total)
      return { tone: "some", title: "The group responds together at times", text };
    return idle("No clear shared response", text);
  }

  #recentWindows() {
    const tally = { above: 0, total: 0 };
    const first = indexAt(this.isc.times, Math.min(now(), this.isc.lastTime) - RECENT_S + 0.01);
    for (let index = first; index < this.isc.times.length; index++) {
      const excess = this.isc.values[index] - this.chance.values[index];
      tally.total += Number.isFinite(excess);
      tally.above += excess > 0;
    }
    return tally;
  }
}
