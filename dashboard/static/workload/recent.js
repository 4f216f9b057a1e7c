// A measure's present level. Single windows scatter widely, so it is a mean over some seconds.

import { mean } from "../core/series.js";

export const RECENT_S = 10;

/** Puts the mean of a series' last seconds into a Reading; none if its newest value is missing. */
export function showRecent(reading, series) {
  const value = Number.isFinite(series.last) ? mean(series.between(series.lastTime - RECENT_S)) : null;
  reading.set(series.lastTime, value);
  reading.paint();
}
