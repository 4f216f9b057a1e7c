// What a participant is shown: {title, text, level, reward, remainingS, low}.
// While a loop runs, everything comes from its messages alone. The person's true ISC beside it could
// give a sham away.

import { sentence } from "../core/format.js";
import { Series, isStale, quantile } from "../core/series.js";

const FEEDBACK_STALE_S = 3;
// A loop that has gone quiet may only be late; its place is not given to the true ISC at once.
const LOOP_GONE_S = 10;
const USUAL_OVER_S = 180;
const SHARE_OF_USUAL = 0.6;
const LOWEST_RING = 0.02;
const FEWEST_READINGS = 3;

const waiting = (title, text, remainingS = null) => ({
  title,
  text,
  level: null,
  reward: false,
  remainingS,
  low: null,
});

function loopView({ phase, level, reward, reason, inhibited, remaining_s: remainingS }) {
  if (phase === "finished") return waiting("Finished", "Thank you. The session is over.");
  if (phase === "rest") return waiting("Rest", "Relax until the next block.", remainingS);
  if (reason) return waiting("Waiting for a good signal", sentence(reason), remainingS);
  if (phase === "baseline")
    return waiting("Getting to know your signal", "Sit still, with your eyes open.", remainingS);
  return {
    title: "Training",
    text: inhibited ? "Stay calm and loose." : "Make the circle grow past the ring.",
    level,
    reward,
    remainingS,
    low: !reward,
  };
}

export class Participant {
  #feedback = { t: -Infinity };
  #isc = new Series(USUAL_OVER_S);
  #iscReason = null;
  #group = null;

  addFeedback(t, entry) {
    if (entry) this.#feedback = { ...entry, t };
  }

  addIsc(message, entry) {
    this.#isc.add(message.t, entry?.isc);
    this.#iscReason = entry?.reason ?? message.reason;
    this.#group = message;
  }

  /** `device` is this person's entry in the status, and `now` the service's time. */
  view(lost, device, now) {
    if (lost) return waiting("No connection", "Trying again. Check the Wi-Fi if this lasts.");
    const age = now - this.#feedback.t;
    if (age < LOOP_GONE_S) {
      const current = age < FEEDBACK_STALE_S || this.#feedback.phase === "finished";
      return current ? loopView(this.#feedback) : waiting("Waiting for a good signal", "");
    }
    if (!device) return waiting("Waiting for your headset", "Ask the operator if this lasts.");
    if (device.state !== "streaming") return waiting("Waiting for a good signal", sentence(device.reason));
    return this.#iscView(device);
  }

  /** People differ widely in ISC, so the measure is the person's own recent level. */
  #iscView(device) {
    const recent = this.#isc.between(this.#isc.lastTime - USUAL_OVER_S);
    if (isStale(this.#isc.lastTime) || !Number.isFinite(this.#isc.last) || recent.length < FEWEST_READINGS) {
      return waiting("Your headset is ready", sentence(device.isc_reason ?? this.#iscReason) || "Listening…");
    }
    const { isc, chance, n, audience } = this.#group;
    // The group's value rests on n / 2 times as many pairs as one person's, so chance reaches further here.
    // With a recorded audience it rests on n times as many, and says nothing of that audience itself.
    const ring = Math.max(
      SHARE_OF_USUAL * quantile(recent, 0.75),
      (chance ?? 0) * Math.sqrt(audience ? n : n / 2),
      LOWEST_RING,
    );
    const level = Math.max(0, Math.min(1, (0.5 * this.#isc.last) / ring));
    const low = level < 0.5;
    const lowTitle =
      audience || isc?.[0] > chance ? "Less in step at present" : "The group shares little at present";
    const text = "The circle grows as your signal moves with the others'. It is not a score.";
    return {
      title: low ? lowTitle : "In step with the group",
      text,
      level,
      reward: !low,
      remainingS: null,
      low,
    };
  }
}
