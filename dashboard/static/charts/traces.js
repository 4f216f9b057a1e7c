// The signal itself, one line for each channel, and its spectrum.

import { now } from "../core/clock.js";
import { drawAxes, layOut, numberTicks, rangeOf } from "./axes.js";
import { begin, rule, shorten, splitAtGaps, strokeRuns, write } from "./canvas.js";

export const TRACE_S = 6;
const HOLD_S = 2.5;
const SPECTRUM_STEP_HZ = 0.5;

export class Traces {
  #chunks = [];
  channels = [];

  add(t, { channels, rate, samples }) {
    if (String(channels) !== String(this.channels)) [this.channels, this.#chunks] = [channels, []];
    this.#chunks.push({ t, rate, samples });
    while (this.#chunks[0].t < t - TRACE_S) this.#chunks.shift();
  }

  #points(channel, x, y) {
    const points = [];
    let previous = -Infinity;
    for (const { t, rate, samples } of this.#chunks) {
      const start = t - samples[channel].length / rate;
      if (start - previous > 2.5 / rate) points.push(null);
      samples[channel].forEach((value, index) =>
        points.push(value === null ? null : [x(start + index / rate), y(value)]),
      );
      previous = t;
    }
    return points;
  }

  /** `microvolts` is the distance between two channels' lines. */
  draw(canvas, microvolts) {
    const { pen, width, height, em, colours } = begin(canvas);
    const [left, row] = [3.2 * em, height / (this.channels.length + 0.6)];
    const end = Math.max(this.#chunks.at(-1)?.t ?? -Infinity, now() - HOLD_S);
    const x = (t) => width - ((end - t) / TRACE_S) * (width - left);
    if (!(this.#chunks.at(-1)?.t > end - TRACE_S))
      return write(pen, "No signal", width / 2, height / 2, colours.muted, "center");
    for (let t = Math.ceil(end - TRACE_S); t < end; t++) rule(pen, x(t), 0, x(t), height, colours.grid);
    const labelEvery = Math.ceil((1.1 * em) / row);
    this.channels.forEach((label, channel) => {
      const middle = (channel + 0.8) * row;
      if (channel % labelEvery === 0)
        write(pen, shorten(pen, label, left - 0.4 * em), 0, middle, colours.muted);
      const y = (value) => middle - row * Math.max(-2, Math.min(2, value / microvolts));
      const visible = this.#points(channel, x, y).filter((point) => !point || point[0] >= left);
      strokeRuns(pen, splitAtGaps(visible), colours.accent, 1);
    });
  }
}

/** `spectrum` is in dB, from 0.5 Hz in steps of 0.5 Hz; null draws the axes alone. */
export function drawSpectrum(canvas, spectrum) {
  const surface = begin(canvas);
  const shown = (spectrum ?? []).slice(0, 45 / SPECTRUM_STEP_HZ);
  const plot = layOut(surface, [0, 45], rangeOf(shown, [-10, 20]));
  drawAxes(surface, plot, (range, most) => numberTicks(range, 1.5 * most, " Hz"));
  const points = shown.map((level, index) => [plot.x((index + 1) * SPECTRUM_STEP_HZ), plot.y(level)]);
  strokeRuns(surface.pen, splitAtGaps(points), surface.colours.accent, 2);
}
