// A measure's mean around an event, with its interval.

import { drawAxes, fillRuns, layOut, numberTicks } from "./axes.js";
import { begin, rule, splitAtGaps, strokeRuns, write } from "./canvas.js";

// That of two events is 13 standard errors to either side, and would fill the chart.
const FEWEST_FOR_INTERVAL = 3;

/** `curve` has `mean`, `low`, `high` and `n`, one value or null for each of `lags`; it may be missing. */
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
  const low = curve.low.map((value, at) => (curve.n[at] < FEWEST_FOR_INTERVAL ? null : value));
  fillRuns(pen, runs(low, curve.high), colours.series[colourIndex], 0.2);
  strokeRuns(pen, runs(curve.mean), colours.series[colourIndex], 2);
}
