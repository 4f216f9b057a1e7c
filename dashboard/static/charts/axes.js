// Scales, round tick values and the frame of a plot.

import { duration, fixed, timeOfDay } from "../core/format.js";
import { rule, write } from "./canvas.js";

const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400];

const scale =
  ([from, to], start, end) =>
  (value) =>
    start + ((value - from) / (to - from)) * (end - start);

function roundStep(span, most) {
  const power = 10 ** Math.floor(Math.log10(span / most));
  return [1, 2, 5, 10].map((n) => n * power).find((step) => span / step <= most + 1e-9);
}

function multiples(step, [from, to], shift = 0) {
  const first = Math.ceil((from + shift) / step - 1e-9);
  const n = Math.floor((to + shift) / step + 1e-9) - first + 1;
  return Array.from({ length: n }, (_, index) => (first + index) * step - shift);
}

/** [value, text] at round numbers. */
export function numberTicks(range, most, unit = "") {
  const step = roundStep(range[1] - range[0], Math.max(2, most));
  if (multiples(step, range).length < 2) return numberTicks(range, most + 1, unit);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  return multiples(step, range).map((value) => [value, fixed(value, digits, unit)]);
}

/** [t, text] at round times of day. */
export function timeTicks(range, most) {
  const step = TIME_STEPS.find((seconds) => (range[1] - range[0]) / seconds <= Math.max(2, most));
  if (!step) return [];
  const zone = -60 * new Date(1000 * range[0]).getTimezoneOffset();
  return multiples(step, range, zone).map((t) => [t, timeOfDay(t, step < 60)]);
}

/** Likewise for seconds from a start. */
export function elapsedTicks(range, most) {
  const step = TIME_STEPS.find((seconds) => (range[1] - range[0]) / seconds <= Math.max(2, most));
  return step ? multiples(step, range).map((t) => [t, duration(t)]) : [];
}

/** The smallest roundish range that holds `least` and all values; round, so that it seldom moves. */
export function rangeOf(values, least = [Infinity, -Infinity]) {
  let [low, high] = least;
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  if (!(low <= high)) return [0, 1];
  const step = roundStep(high - low || Math.abs(high) || 1, 10);
  [low, high] = [Math.floor(low / step + 1e-9) * step, Math.ceil(high / step - 1e-9) * step];
  return low < high ? [low, high] : [low - step, high + step];
}

/** The plot's box within a canvas, with scales `x` and `y`. `above` is room kept free on top, in ems. */
export function layOut({ width, height, em }, xRange, yRange, above = 0.8) {
  const box = { left: 3.4 * em, right: width - 0.6 * em, top: above * em, bottom: height - 1.8 * em };
  return {
    ...box,
    xRange,
    yRange,
    x: scale(xRange, box.left, box.right),
    y: scale(yRange, box.bottom, box.top),
  };
}

/** Grid lines and tick labels. `xTicks(range, most)` is `timeTicks` or like `numberTicks`. */
export function drawAxes({ pen, width, em, colours }, plot, xTicks) {
  const { left, right, top, bottom } = plot;
  for (const [value, text] of numberTicks(plot.yRange, Math.min(7, (bottom - top) / (1.7 * em)))) {
    rule(pen, left, plot.y(value), right, plot.y(value), value === 0 ? colours.border : colours.grid);
    write(pen, text, left - 0.5 * em, plot.y(value), colours.muted, "right");
  }
  for (const [value, text] of xTicks(plot.xRange, Math.min(10, (right - left) / (6 * em)))) {
    const [x, half] = [plot.x(value), pen.measureText(text).width / 2];
    rule(pen, x, bottom, x, bottom + 0.35 * em, colours.border);
    write(pen, text, Math.min(x, width - half), bottom + 1.1 * em, colours.muted, "center");
  }
}

/** Fills between two curves: runs of [x, low y, high y]. */
export function fillRuns(pen, runs, colour, alpha = 1) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
  pen.beginPath();
  for (const run of runs) {
    pen.moveTo(run[0][0], run[0][1]);
    for (const [x, , high] of run) pen.lineTo(x, high);
    for (const [x, low] of [...run].reverse()) pen.lineTo(x, low);
  }
  pen.fill();
  pen.globalAlpha = 1;
}
