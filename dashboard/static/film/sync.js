// The service's clock to a millisecond or so, which status messages cannot give.

import { api } from "../core/api.js";
import { pause } from "../core/clock.js";

const FIRST_PROBES = 8;
const KEPT = 30;
const EVERY_MS = 1000;

export class SyncedClock {
  #probes = [];
  #running = true;
  /** The offset is wrong by no more than this: half of the quickest round trip. */
  uncertaintyMs = Infinity;
  #offsetMs = NaN;

  /** Resolves once the clock is set. It then keeps in step until `stop`. */
  async start() {
    for (let done = 0; done < FIRST_PROBES; done++) await this.#probe();
    this.#follow();
  }

  stop() {
    this.#running = false;
  }

  /** The service's time, in seconds, at a time of `performance.now()`. */
  at(ms) {
    return (ms + this.#offsetMs) / 1000;
  }

  async #follow() {
    for (await pause(EVERY_MS); this.#running; await pause(EVERY_MS)) await this.#probe().catch(() => {});
  }

  async #probe() {
    const sent = performance.now();
    const { t } = await api("GET", "/api/clock");
    const half = (performance.now() - sent) / 2;
    this.#probes = [...this.#probes.slice(1 - KEPT), [half, 1000 * t - sent - half]];
    [this.uncertaintyMs, this.#offsetMs] = this.#probes.reduce((best, one) => (one[0] < best[0] ? one : best));
  }
}
