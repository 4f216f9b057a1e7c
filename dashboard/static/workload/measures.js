// The three measures of the workload track, each as change from the trainee's own baseline.

import { signed } from "../core/format.js";

const decibels = (value) => signed(value, 1, "\u202fdB");

export const MEASURES = [
  {
    key: "workload",
    kind: "bands",
    title: "Workload",
    meaning: "Frontal theta over posterior alpha, dB",
    read: (entry) => entry.change?.workload,
    format: decibels,
    least: 6,
    colour: 5,
  },
  {
    key: "lzc",
    kind: "lzc",
    title: "Complexity",
    meaning: "LZc, %",
    read: (entry) => entry.change,
    format: (value) => signed(value, 1, "\u202f%"),
    least: 4,
    colour: 0,
  },
  {
    key: "drowsiness",
    kind: "bands",
    title: "Drowsiness",
    meaning: "Theta over alpha, in narrow bands, dB",
    read: (entry) => entry.change?.drowsiness,
    format: decibels,
    least: 6,
    colour: 2,
  },
];

/** Feed handlers that call `take(id, measure, t, value, stepS)` for every value of every trainee. */
export function measureHandlers(take) {
  const handle = ({ kind, t, devices }, stepS) => {
    for (const measure of MEASURES) {
      if (measure.kind !== kind) continue;
      for (const id in devices) take(id, measure, t, measure.read(devices[id]), stepS);
    }
  };
  return { lzc: handle, bands: handle };
}
