// ISC along a film, with the moment that is in view.

import { drawAxes, fillRuns, layOut, rangeOf } from "../charts/axes.js";
import { begin, rule, splitAtGaps, strokeRuns, write } from "../charts/canvas.js";
import { duration } from "../core/format.js";

const STEPS_S = [5, 10, 15, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200];

function filmTicks([, length], most) {
  const step = STEPS_S.find((seconds) => length / seconds <= Math.max(2, most));
  return Array.from({ length: Math.floor(length / step) + 1 }, (_, at) => [at * step, duration(at * step)]);
}

/** Returns a function from a place on the canvas to the film's second. */
export function drawCurve(canvas, response, position) {
  const { film, isc, chance, luminance, beside, most, least, window_s: windowS } = response;
  const surface = begin(canvas);
  const { pen, em, colours } = surface;
  const range = rangeOf([...isc, ...chance, ...(beside?.isc ?? [])].filter(Number.isFinite), [0, 0.1]);
  const plot = layOut(surface, [0, film.duration_s], range, 1.8);
  // A reading is drawn in the middle of its window, where what caused it was seen.
  const runs = (values, y = plot.y) =>
    splitAtGaps(values.map((value, end) => value !== null && [plot.x(end - windowS / 2), y(value)]));
  drawAxes(surface, plot, filmTicks);
  const band = runs(chance).map((run) => run.map(([x, y]) => [x, plot.bottom, y]));
  fillRuns(pen, band, colours.band, 0.2);
  const brightest = Math.max(...luminance) || 1;
  const scaled = (value) => plot.bottom - (value / brightest) * (plot.bottom - plot.top);
  strokeRuns(pen, runs(luminance, scaled), colours.accent, 1, 0.5);
  if (beside) strokeRuns(pen, runs(beside.isc), colours.series[1], em / 5.5);
  strokeRuns(pen, runs(isc), colours.accent, em / 5.5);
  most.forEach(({ t }, at) => write(pen, `▲${at + 1}`, plot.x(t), 0.8 * em, colours.accent, "center"));
  least.forEach(({ t }, at) => write(pen, `▼${at + 1}`, plot.x(t), 0.8 * em, colours.warn, "center"));
  if (position !== null) rule(pen, plot.x(position), plot.top, plot.x(position), plot.bottom, colours.text);
  return (x) => Math.min(1, Math.max(0, (x - plot.left) / (plot.right - plot.left))) * film.duration_s;
}
