// A recording in place of the live room: its cursor, and a feed of what was published up to that.

import { api, path } from "./api.js";
import { elapsed, followCursor } from "./clock.js";
import { quantities } from "./quantities.js";

const TICK_MS = 100;
// The longest that a page looks back for a present value, and how far ahead messages are fetched.
const NEAR_S = 10;
// The first status comes within this of a recording's start.
const FIRST_STATUS_S = 1.2;

const query = new URLSearchParams(location.search);

class Playback {
  /** Its entry in the library, and [start, end], once it is open. */
  recording = null;
  span = null;
  playing = false;
  speed = 1;
  onFailure = () => {};
  #t = NaN;
  #since = 0;

  constructor(name) {
    this.name = name;
    this.url = path`/api/recordings/${name}`;
  }

  async open() {
    this.recording = await api("GET", this.url);
    const { started, duration_s: seconds } = this.recording;
    this.span = [started, started + seconds];
    this.seek(Number(query.get("t")) || started);
    followCursor(() => this.t);
  }

  get t() {
    const t = this.#t + (this.playing ? this.speed * (elapsed() - this.#since) : 0);
    return Math.min(t, this.span[1]);
  }

  seek(t) {
    this.#t = Math.min(Math.max(t, this.span[0] + FIRST_STATUS_S), this.span[1]);
    this.#since = elapsed();
  }

  play(playing, speed = this.speed) {
    this.seek(playing && !this.playing && this.t === this.span[1] ? this.span[0] : this.t);
    [this.playing, this.speed] = [playing, speed];
  }
}

/** Null on a live page. */
export const playback = query.has("recording") ? new Playback(query.get("recording")) : null;

/** The address of a page that shows a recording, at a time and with a fragment if they are given. */
export const playbackLink = (page, recording, t = null, fields = null) =>
  `${page}?${new URLSearchParams({ recording, ...(t && { t }) })}${fields ? `#${new URLSearchParams(fields)}` : ""}`;

export const recordedMessages = (name, choice) =>
  api("GET", `${path`/api/recordings/${name}`}/messages?${new URLSearchParams(choice)}`, undefined, {
    patient: true,
  });

/** What a `Feed` is during playback. Its history is the whole recording, also beyond the cursor. */
export class RecordedFeed {
  #handlers;
  #choice;
  #closed = false;
  #near = { from: 0, to: 0, messages: [] };
  #delivered = NaN;
  #alerts = [];
  #active = new Map();

  constructor({ devices, every }, handlers, withHistory) {
    this.#handlers = handlers;
    // Microstate labels are not repeated, so none can be skipped.
    this.#choice = {
      ...(devices !== undefined && { devices }),
      every: (!handlers.microstates && every) || 0,
    };
    this.#run(withHistory).catch((error) => playback.onFailure(error));
  }

  close() {
    this.#closed = true;
  }

  async #fetch(wanted, choice) {
    const kinds = Object.keys(this.#handlers).filter(wanted);
    return kinds.length ? recordedMessages(playback.name, { ...this.#choice, kinds, ...choice }) : [];
  }

  async #run(withHistory) {
    const plotted = quantities.filter(({ pages }) => pages.length).map(({ kind }) => kind);
    const whole = ["alert", ...(withHistory ? ["marker", "isc", ...plotted] : [])];
    const past = this.#fetch((kind) => whole.includes(kind), { every: 1 }).then((messages) => {
      this.#alerts = messages.filter(({ kind }) => kind === "alert");
      for (const message of messages) if (message.kind !== "alert") this.#deliver(message, 1);
    });
    await Promise.all([past, this.#follow()]);
  }

  async #follow() {
    for (; !this.#closed; await new Promise((resolve) => setTimeout(resolve, TICK_MS))) {
      const { t } = playback;
      const after = t >= this.#delivered ? Math.max(this.#delivered, t - NEAR_S) : t - NEAR_S;
      if (after < this.#near.from || t > this.#near.to) {
        const [from, to] = [after, t + NEAR_S];
        const messages = await this.#fetch((kind) => !["marker", "alert"].includes(kind), {
          start: from,
          end: to,
        });
        this.#near = { from, to, messages };
      }
      const due = this.#near.messages.filter((message) => message.t > after && message.t <= t);
      // The status goes first, since it says whose the values are.
      const status = due.findLast(({ kind }) => kind === "status");
      if (status)
        this.#deliver({ ...structuredClone(status), recording: null, interrupted: null, overloaded: false });
      for (const message of due) if (message.kind !== "status") this.#deliver(message);
      this.#showAlerts(t);
      this.#delivered = t;
    }
  }

  #showAlerts(t) {
    const latest = new Map(
      this.#alerts.filter((one) => one.t <= t).map((one) => [`${one.alert} ${one.device}`, one]),
    );
    const active = new Map([...latest].filter(([, alert]) => alert.active));
    for (const [key, alert] of this.#active) if (!active.has(key)) this.#deliver({ ...alert, active: false });
    for (const [key, alert] of active) if (this.#active.get(key) !== alert) this.#deliver(alert);
    this.#active = active;
  }

  #deliver(message, stepS) {
    if (!this.#closed) this.#handlers[message.kind](message, stepS);
  }
}
