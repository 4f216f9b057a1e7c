// A sender on /ws/ingest. Frames are kept until the service has them, and sent again after a lost link.

import { elapsed } from "../core/clock.js";
import { openSocket } from "../core/feed.js";

const KEPT_S = 240;
const SILENCE_S = 3;
const RETRY_MS = 1000;
const REFUSED = 1008;

export class Uplink {
  connected = false;
  /** Why the service refuses this headset, if it does. */
  problem = "";
  #description;
  #onIntroduced;
  #socket = null;
  #frames = [];
  #heard = 0;
  #timer;

  /** `onIntroduced` gets the headset's id, and a token for its own values. */
  constructor(description, onIntroduced) {
    this.#description = description;
    this.#onIntroduced = onIntroduced;
    this.#open();
    // A link that Wi-Fi has dropped never closes by itself.
    this.#timer = setInterval(() => {
      if (this.#socket?.readyState > WebSocket.OPEN || elapsed() > this.#heard + SILENCE_S) this.#open();
    }, RETRY_MS);
  }

  send(frame) {
    this.#frames.push(frame);
    while (this.#frames[0].t < frame.t - KEPT_S) this.#frames.shift();
    if (this.connected) this.#write(frame);
  }

  stop() {
    clearInterval(this.#timer);
    this.#drop();
  }

  #drop() {
    this.connected = false;
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
  }

  #open() {
    this.#drop();
    this.#heard = elapsed() + SILENCE_S; // connecting over poor Wi-Fi takes longer than a ping
    this.#socket = openSocket("/ws/ingest");
    this.#socket.onopen = () => this.#write(this.#description);
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.#socket.onclose = ({ code, reason }) => {
      this.connected = false;
      if (code === REFUSED) this.problem = reason;
    };
  }

  #receive(frame) {
    this.#heard = elapsed();
    if ("ping" in frame) this.#write({ pong: frame.ping, t: elapsed() });
    if ("device" in frame) this.#onIntroduced(frame.device, frame.token);
    if (!("received" in frame)) return;
    // After a reload this page's clock has started again, and no frame has that time.
    this.#frames.splice(0, 1 + this.#frames.findLastIndex(({ t }) => t === frame.received));
    if (!this.connected) this.#frames.forEach((each) => this.#write(each));
    [this.connected, this.problem] = [true, ""];
  }

  #write(frame) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(frame));
  }
}
