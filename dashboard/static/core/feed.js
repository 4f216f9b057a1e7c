// A WebSocket to the service that comes back by itself, and catches up on what it missed.

import { observe } from "./clock.js";
import { RecordedFeed, playback } from "./playback.js";
import { getToken } from "./token.js";

// A status comes every second. A link that Wi-Fi has dropped never closes by itself.
const SILENCE_S = 6;
const RETRY_MS = [300, 1000, 2000, 3000];
// Values and markers can be stamped well before they are sent.
const OVERLAP_S = 60;

/** A `since` that leaves only the active alerts in the history. */
export const NO_PAST_VALUES = 1e11;

export function openSocket(path, token = getToken()) {
  const url = location.origin.replace(/^http/, "ws") + path;
  return new WebSocket(url, token ? ["neurochorus", `bearer.${token}`] : []);
}

export class Feed {
  #choice;
  #handlers;
  #onConnection;
  #token;
  #socket = null;
  #timer = 0;
  #failures = 0;
  #silentS = 0;
  #past = null;
  #lastStatus = -Infinity;

  /**
   * `choice` is the query of /ws, less its kinds: those are the keys of `handlers`, each with a function
   * of a message and, for history, the seconds between its values. `onConnection(live)` hears of each
   * sign of life and each loss. `token()` gives the one to use. In playback it is a `RecordedFeed`.
   */
  constructor(choice, handlers, onConnection = () => {}, token = getToken) {
    if (playback)
      return new RecordedFeed(choice, handlers, choice.history && choice.since !== NO_PAST_VALUES);
    this.#token = token;
    this.#handlers = { status() {}, ...handlers };
    this.#choice = { ...choice, kinds: Object.keys(this.#handlers) };
    this.#onConnection = onConnection;
    this.#open();
  }

  close() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
  }

  #open() {
    this.#socket = openSocket(`/ws?${new URLSearchParams(this.#choice)}`, this.#token());
    this.#socket.onclose = () => this.#lose();
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.#past = null;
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
    if (message.kind === "status") this.#noteStatus(message.t);
    if (message.kind === "history") this.#noteHistory(message);
    else if (this.#past && message.kind !== "status") this.#past.push(message);
    else this.#handlers[message.kind]?.(message);
  }

  /** History is handed over in one go. Drawn half way, its last value would pass for the present one. */
  #noteHistory({ done, step_s: steps }) {
    if (done) for (const message of this.#past) this.#handlers[message.kind]?.(message, steps[message.kind]);
    this.#past = done ? null : [];
  }

  #noteStatus(t) {
    // A service that is stuck still opens sockets, and greets each with the same old status.
    if (t === this.#lastStatus) return;
    // A service restarted with its clock set back: all that the page holds now lies in the future.
    if (t < this.#lastStatus - SILENCE_S) location.reload();
    this.#lastStatus = t;
    observe(t);
    this.#onConnection(true);
    const caughtUp = this.#choice.history && !this.#past;
    if (caughtUp && this.#choice.since !== NO_PAST_VALUES) this.#choice.since = t - OVERLAP_S;
  }

  #lose() {
    this.close();
    this.#timer = setTimeout(() => this.#open(), RETRY_MS[Math.min(this.#failures++, RETRY_MS.length - 1)]);
    this.#onConnection(false);
  }
}
