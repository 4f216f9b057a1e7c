// A measure over time, with its chance band, markers and highlighted stretches.

import { shortLabel } from "../core/markers.js";
import { playback } from "../core/playback.js";
import { indexAt } from "../core/series.js";
import { drawAxes, fillRuns, layOut, rangeOf, timeTicks } from "./axes.js";
import { begin, rule, shorten, splitAtGaps, strokeRuns, write } from "./canvas.js";

// Readings come at least once a second; a line is never drawn across a longer silence.
const GAP_S = 2.5;
const MOST_MARKERS = 150;

/** The unbroken stretches of a series, as lists of [t, value]. */
export function stretches({ times, values, steps }, [from, to]) {
  const points = [];
  const first = indexAt(times, from);
  for (let index = first; times[index] <= to; index++) {
    const allowed = Math.max(GAP_S, 1.75 * steps[index], 1.75 * steps[index - 1]);
    if (index > first && times[index] - times[index - 1] > allowed) points.push(null);
    points.push(Number.isFinite(values[index]) ? [times[index], values[index]] : null);
  }
  return splitAtGaps(points);
}

/** The mean within `seconds` around each point of one stretch. */
function smooth(run, seconds) {
  let [first, next, sum] = [0, 0, 0];
  return run.map(([t]) => {
    for (; next < run.length && run[next][0] <= t + seconds / 2; next++) sum += run[next][1];
    for (; run[first][0] < t - seconds / 2; first++) sum -= run[first][1];
    return [t, sum / (next - first)];
  });
}

export const smoothedValues = (series, span, seconds) =>
  stretches(series, span).flatMap((run) => smooth(run, seconds).map(([, value]) => value));

/** At most one point a pixel. */
function toPixels(run, plot) {
  const points = [];
  for (const [t, value] of run) {
    const x = plot.x(t);
    if (!points.length || x - points.at(-1)[0] >= 1) points.push([x, plot.y(value)]);
  }
  return points;
}

function drawChance({ pen, colours }, plot, runs) {
  const edges = runs.map((run) => toPixels(run, plot));
  fillRuns(
    pen,
    edges.map((edge) => edge.map(([x, y]) => [x, plot.bottom, y])),
    colours.band,
    0.2,
  );
  strokeRuns(pen, edges, colours.band, 1);
}

function drawMarkers({ pen, em, colours }, plot, markers, labelled) {
  const crowded = markers.length > MOST_MARKERS;
  const xs = markers.map(({ t }) => plot.x(t));
  const top = labelled ? 0.2 * em : plot.top;
  let drawn = -Infinity;
  markers.forEach(({ label }, index) => {
    const x = xs[index];
    const room = Math.min((xs[index + 1] ?? plot.right + 0.5 * em) - x - 0.6 * em, 18 * em);
    if (x - drawn >= 1)
      rule(pen, x, top, x, crowded ? plot.top + 0.5 * em : plot.bottom, colours.marker, [3, 3]);
    if (labelled && room > 2.5 * em)
      write(pen, shorten(pen, shortLabel(label), room), x + 0.35 * em, 0.8 * em, colours.text);
    drawn = Math.max(drawn, Math.floor(x));
  });
}

function drawHighlights({ pen, em, colours }, plot, highlights) {
  for (const { from, to, label, high } of highlights) {
    const [left, right] = [Math.max(plot.left, plot.x(from)), Math.min(plot.right, plot.x(to))];
    if (right <= left) continue;
    Object.assign(pen, { fillStyle: high ? colours.accent : colours.warn, globalAlpha: 0.1 });
    pen.fillRect(left, plot.top, right - left, plot.bottom - plot.top);
    pen.globalAlpha = 1;
    const y = high ? plot.top + 0.9 * em : plot.bottom - 0.9 * em;
    write(pen, label, (left + right) / 2, y, high ? colours.accent : colours.warn, "center");
  }
}

/** A recording's cursor, which a click moves. */
function drawCursor(canvas, { pen, colours }, { left, right, top, bottom, xRange: [from, to], x }) {
  const { t } = playback;
  if (t >= from && t <= to) strokeRuns(pen, [[top, bottom].map((y) => [x(t), y])], colours.text, 1.5);
  canvas.classList.add("seekable");
  canvas.onclick = ({ offsetX }) => playback.seek(from + ((offsetX - left) / (right - left)) * (to - from));
}

/**
 * Draws `series` over `span` ([from, to]): the mean over `smoothS` boldly and, unless `meanOnly`, each
 * reading faintly.
 * `least` is the smallest range of values shown, so that noise is not blown up to look like news.
 */
export function drawTimeline(canvas, options) {
  const { series, span, least, smoothS = 0, meanOnly = false, chance, markers } = options;
  const { highlights = [], empty = "", labelled = true, ticks = timeTicks } = options;
  const surface = begin(canvas);
  const { pen, em, colours } = surface;
  if (!span.every(Number.isFinite)) return;
  const raw = stretches(series, span);
  const bold = smoothS ? raw.map((run) => smooth(run, smoothS)) : raw;
  const levels = chance ? stretches(chance, span).map((run) => smooth(run, smoothS)) : [];
  const fitted = [...(meanOnly ? bold : raw), ...levels].flat().map(([, value]) => value);
  const [low, high] = rangeOf(fitted, least);
  const labelRoom = highlights.length ? 0.08 * (high - low) : 0;
  const plot = layOut(surface, span, [low - labelRoom, high + labelRoom], markers && labelled ? 1.9 : 0.8);
  drawAxes(surface, plot, ticks);
  drawChance(surface, plot, levels);
  drawHighlights(surface, plot, highlights);
  if (markers) drawMarkers(surface, plot, markers.between(...span), labelled);

  const colour = options.colour === undefined ? colours.accent : colours.series[options.colour];
  if (smoothS && !meanOnly)
    strokeRuns(
      pen,
      raw.map((run) => toPixels(run, plot)),
      colour,
      1,
      0.3,
    );
  strokeRuns(
    pen,
    bold.map((run) => toPixels(run, plot)),
    colour,
    em / 5.5,
  );
  if (playback && ticks === timeTicks) drawCursor(canvas, surface, plot);
  if (raw.length) return;
  const middle = [(plot.left + plot.right) / 2, (plot.top + plot.bottom) / 2 - 0.9 * em];
  write(pen, shorten(pen, empty, plot.right - plot.left), ...middle, colours.muted, "center");
}

/** From `start` to now, in steps, so that the chart fills from the left and its axis seldom moves. */
export function growingSpan(start, end, shortest = 60) {
  let length = shortest;
  while (length < 1.02 * (end - start)) length *= 1.2;
  return [start, start + length];
}

/** A round number of seconds to average over, which keeps a long lesson's line calm. */
export const smoothingFor = ([from, to]) =>
  [5, 10, 20, 30].find((seconds) => to - from <= 70 * seconds) ?? 60;
