// A measure's present level. Single windows scatter widely, so it is a mean over some seconds.

import { mean } from "../core/series.js";

export const RECENT_S = 10;

/** Puts the mean of a series' last seconds into a Reading; none if its newest value is missing. */
export function showRecent(reading, series) {
  const [t, last] = series.present;
  reading.set(t, Number.isFinite(last) ? mean(series.between(t - RECENT_S, t + 1e-4)) : null);
  reading.paint();
}
