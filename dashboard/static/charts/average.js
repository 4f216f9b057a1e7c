// A measure's mean around an event, with its interval.

import { drawAxes, fillRuns, layOut, numberTicks } from "./axes.js";
import { begin, rule, splitAtGaps, strokeRuns, write } from "./canvas.js";

/** `curve` has `mean`, `low` and `high`, one value or null for each of `lags`; it may be missing. */
export function drawAverage(canvas, lags, curve, range, colourIndex) {
  const surface = begin(canvas);
  const { pen, em, colours } = surface;
  const plot = layOut(surface, [lags[0], lags.at(-1)], range);
  drawAxes(surface, plot, (span, most) => numberTicks(span, 2 * most, " s"));
  rule(pen, plot.x(0), plot.top, plot.x(0), plot.bottom, colours.marker, [3, 3]);
  if (!curve)
    return write(pen, "No readings", (plot.left + plot.right) / 2, plot.top + em, colours.muted, "center");
  const y = (value) => Math.max(plot.top, Math.min(plot.bottom, plot.y(value)));
  const runs = (...columns) =>
    splitAtGaps(
      lags.map((lag, at) =>
        columns[0][at] === null ? null : [plot.x(lag), ...columns.map((column) => y(column[at]))],
      ),
    );
  fillRuns(pen, runs(curve.low, curve.high), colours.series[colourIndex], 0.2);
  strokeRuns(pen, runs(curve.mean), colours.series[colourIndex], 2);
}
