// The last seconds of microstate labels as a strip of colours.

import { isAhead, now } from "../core/clock.js";
import { begin, write } from "./canvas.js";

// The service labels every headset at this rate, whatever its own.
const RATE = 128;
const KEEP_S = 12;
// Some senders deliver two seconds at a time; the strip waits that long before it shows a gap.
const HOLD_S = 2.5;

export const letterIndex = (letter) => letter.charCodeAt(0) - 65;

export class Ribbon {
  #runs = [];
  #end = -Infinity;

  /** `labels` end at `t`. */
  add(t, labels) {
    if (isAhead(this.#end)) [this.#runs, this.#end] = [[], -Infinity];
    if (t <= this.#end) return;
    const start = t - labels.length / RATE;
    for (const { 0: run, index } of labels.matchAll(/([A-Z])\1*/g)) {
      const [from, to] = [start + index / RATE, start + (index + run.length) / RATE];
      const last = this.#runs.at(-1);
      if (last?.letter === run[0] && from - last.to < 1.5 / RATE) last.to = to;
      else this.#runs.push({ letter: run[0], from, to });
    }
    this.#end = t;
    while (this.#runs[0]?.to < t - KEEP_S) this.#runs.shift();
  }

  /** A stretch without labels stays empty, and labels that have stopped coming scroll away. */
  draw(canvas, seconds) {
    const { pen, width, height, em, colours } = begin(canvas);
    const end = Math.max(this.#end, now() - HOLD_S);
    const x = (t) => Math.round(width * (1 - (end - t) / seconds));
    for (const { letter, from, to } of this.#runs) {
      if (to < end - seconds) continue;
      pen.fillStyle = colours.series[letterIndex(letter) % colours.series.length];
      pen.fillRect(x(from), 0, x(to) - x(from), height);
      if (height > 1.5 * em && x(to) - x(from) > em)
        write(pen, letter, (x(from) + x(to)) / 2, height / 2, letter === "A" ? "#fff" : "#000", "center");
    }
  }
}
