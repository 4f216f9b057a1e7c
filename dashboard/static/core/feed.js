// A WebSocket to the service that comes back by itself, and catches up on what it missed.

import { observe } from "./clock.js";
import { getToken } from "./token.js";

// A status comes every second. A link that Wi-Fi has dropped never closes by itself.
const SILENCE_S = 8;
const RETRY_MS = [300, 1000, 2000, 3000];
// Values and markers can be stamped well before they are sent.
const OVERLAP_S = 60;

/** A `since` that leaves only the active alerts in the history. */
export const NO_PAST_VALUES = 1e11;

export class Feed {
  #choice;
  #handlers;
  #onConnection;
  #socket = null;
  #timer = 0;
  #failures = 0;
  #silentS = 0;
  #steps = null;

  /**
   * `choice` is the query of /ws, less its kinds: those are the keys of `handlers`, each with a function
   * of a message and, for history, the seconds between its values. `onConnection(live)` hears of each
   * opening and loss.
   */
  constructor(choice, handlers, onConnection = () => {}) {
    this.#handlers = { status() {}, ...handlers };
    this.#choice = { ...choice, kinds: Object.keys(this.#handlers) };
    this.#onConnection = onConnection;
    this.#open();
  }

  close() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
  }

  #open() {
    const url = `${location.origin.replace(/^http/, "ws")}/ws?${new URLSearchParams(this.#choice)}`;
    this.#socket = new WebSocket(url, getToken() ? ["neurochorus", `bearer.${getToken()}`] : []);
    this.#socket.onopen = () => this.#onConnection(true);
    this.#socket.onclose = () => this.#lose();
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.#steps = null;
    this.#silentS = 0;
    this.#watch();
  }

  /** Counts ticks, so that a page which was itself held up does not blame the link. */
  #watch() {
    if (this.#silentS++ >= SILENCE_S) this.#lose();
    else this.#timer = setTimeout(() => this.#watch(), 1000);
  }

  #receive(message) {
    this.#silentS = this.#failures = 0;
    if (message.kind === "history") this.#steps = message.done ? null : message.step_s;
    if (message.kind === "status") {
      observe(message.t);
      const resumes = this.#choice.history && !this.#steps && this.#choice.since !== NO_PAST_VALUES;
      if (resumes) this.#choice.since = message.t - OVERLAP_S;
    }
    this.#handlers[message.kind]?.(message, this.#steps?.[message.kind]);
  }

  #lose() {
    this.close();
    this.#timer = setTimeout(() => this.#open(), RETRY_MS[Math.min(this.#failures++, RETRY_MS.length - 1)]);
    this.#onConnection(false);
  }
}
