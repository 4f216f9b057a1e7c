// Values over time. A missing value is NaN, so that a gap stays a gap.

import { isAhead, now } from "./clock.js";
import { playback } from "./playback.js";

// Some senders deliver two seconds at a time, and ISC waits a little for the last of them.
export const STALE_S = 5;

export const isStale = (t) => !(now() - t <= STALE_S) || isAhead(t);

/** The first index of sorted `times` that holds `t` or later. */
export function indexAt(times, t) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < t) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class Series {
  times = [];
  values = [];
  steps = [];

  constructor(keepS = 12 * 3600) {
    this.keepS = playback ? Infinity : keepS;
  }

  /**
   * In any order, and harmless when repeated: history comes again after each reconnection.
   * `stepS` is how far apart thinned history is, which tells thinning from a gap.
   */
  add(t, value, stepS = 0) {
    const index = indexAt(this.times, t);
    const replaced = this.times[index] === t ? 1 : 0;
    this.times.splice(index, replaced, t);
    this.values.splice(index, replaced, value ?? NaN);
    this.steps.splice(index, replaced, stepS);
    if (t - this.times[0] > 1.1 * this.keepS) {
      const old = indexAt(this.times, t - this.keepS);
      for (const list of [this.times, this.values, this.steps]) list.splice(0, old);
    }
  }

  get lastTime() {
    return this.times.at(-1) ?? -Infinity;
  }

  get last() {
    return this.values.at(-1) ?? NaN;
  }

  /** [t, value] of the newest value, which in playback is the last up to the cursor. */
  get present() {
    const index = (playback ? indexAt(this.times, now() + 1e-4) : this.times.length) - 1;
    return [this.times[index] ?? -Infinity, this.values[index] ?? NaN];
  }

  /** The known values from `from` up to, but without, `to`. */
  between(from, to = Infinity) {
    return this.values.slice(indexAt(this.times, from), indexAt(this.times, to)).filter(Number.isFinite);
  }
}

export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

export const quantile = (values, share) =>
  Float64Array.from(values).sort()[Math.round(share * (values.length - 1))] ?? NaN;
