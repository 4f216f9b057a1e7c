// The group's ISC through the lesson, and what can be said about it.

import { supersedes } from "./clock.js";
import { sentence } from "./format.js";
import { Series, isStale } from "./series.js";

// Unrelated people reach p < 0.05 one time in twenty, so the strongest words wait for more.
const CLEAR_P = 0.01;
const BREAK_S = 15 * 60;

export class Group {
  isc = new Series();
  chance = new Series();
  /** The ISC of the last 30 s, as a multiple of its chance level. */
  evidence = new Series();
  latest = null;

  add(message) {
    this.isc.add(message.t, message.isc?.[0]);
    this.chance.add(message.t, message.chance);
    this.evidence.add(message.t, message.sustained && message.sustained.isc / message.sustained.chance);
    if (supersedes(message.t, this.latest?.t)) this.latest = message;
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
    const { verdict, sustained, isc, reason, audience } = this.current ?? {};
    if (verdict === "shared") return shared(sustained, audience);
    if (verdict === "none")
      return idle(
        "No shared response",
        `Over the last ${sustained.window_s} s, people's signals were no more alike than chance.`,
      );
    if (verdict === "learning")
      return idle("Still learning", "Finding what this group has in common takes up to a minute.");
    if (isc && verdict === undefined)
      return idle(
        "No verdict",
        "This recording is older than the test of 30 s. Compare the line with its band.",
      );
    if (isc)
      return idle(
        "Too few or too noisy to tell",
        "A response of the usual size takes five or more headsets with a steady, good signal.",
      );
    const why = sentence(reason) || "It takes two or more headsets with a good signal.";
    if (audience) return idle("No reading at present", why);
    return idle(this.start === null ? "Waiting for the group" : "Too few or too noisy to tell", why);
  }
}

function shared({ p, window_s: seconds }, audience) {
  const how = p < CLEAR_P ? "clearly" : "a little";
  const text = `Over the last ${seconds} s, the signals were ${how} more alike than chance.`;
  const [clear, weak] = audience
    ? [
        "Responding in step with the recorded audience",
        "Signs of a response in step with the recorded audience",
      ]
    : ["The group is responding together", "Signs of a shared response"];
  return p < CLEAR_P ? { tone: "good", title: clear, text } : { tone: "some", title: weak, text };
}
