// The measures of the workload track. Those that have a baseline are shown as the change from it.

import { percent, precise, signed } from "../core/format.js";
import { plottedOn } from "../core/quantities.js";

// `least` is the smallest range of a chart, to either side of zero.
const LOOKS = {
  workload: { least: 6, colour: 5 },
  lzc: { title: "Complexity", description: "LZc", least: 4, colour: 0 },
  drowsiness: { description: "Slowing that effort does not explain", least: 6, colour: 2 },
  // It is shown only for a trainee who has a model.
  state: { title: "Model", meaning: "Probability of the harder state", format: percent, optional: true },
};
const OTHER_COLOURS = [3, 1, 4];

export const MEASURES = [];

/** A measure with several quantities gives a change for each. */
const changeIn = ({ change }, field) => (typeof change === "object" ? change?.[field] : change);

/** Call once the page is open. */
export function declareMeasures() {
  const measure = ({ name, field, unit, change_unit: changeUnit, description, ...rest }, index) => ({
    key: name,
    meaning: [description, changeUnit || unit].filter(Boolean).join(", "),
    read: (entry) => (changeUnit ? changeIn(entry, field) : entry[field]),
    format: (value) => (changeUnit ? signed(value, 1, `\u202f${changeUnit}`) : precise(value, unit)),
    relative: Boolean(changeUnit),
    least: 0,
    colour: OTHER_COLOURS[index % OTHER_COLOURS.length],
    ...rest,
  });
  MEASURES.push(...plottedOn("workload", LOOKS).map(measure));
}

/** A sentence that names the measures which have no baseline, if there are any. */
export function exceptions() {
  const titles = MEASURES.filter(({ relative, optional }) => !relative && !optional).map(({ title }) => title);
  return titles.length ? ` Shown as they are: ${titles.join(", ")}.` : "";
}

/** Feed handlers that call `take(id, measure, t, value, stepS)` for every value of every trainee. */
export function measureHandlers(take) {
  const handle = ({ kind, t, devices }, stepS) => {
    for (const measure of MEASURES) {
      if (measure.kind !== kind) continue;
      for (const id in devices) take(id, measure, t, measure.read(devices[id]), stepS);
    }
  };
  return Object.fromEntries(MEASURES.map(({ kind }) => [kind, handle]));
}
