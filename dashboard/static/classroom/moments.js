// The most and the least shared stretches of a lesson.

import { indexAt } from "../core/series.js";

const LENGTH_S = 10;
// A reading is of the 5 s before its time, so the middle of what was seen and heard lies early in a stretch.
const MIDDLE_S = 2;
const FEWEST_READINGS = 8;
const SHORTEST_LESSON_S = 45;
const LISTED = 3;
const SUSTAINED_S = 30;

/**
 * How many times its chance level the sustained test must reach. Chance is 1.645 standard deviations, and a
 * long lesson has many half minutes in which to pass it by luck.
 */
const neededEvidence = (lessonS) => Math.sqrt(2 * Math.log((20 * lessonS) / SUSTAINED_S)) / 1.645;

/** The sustained test of the half minute around a stretch, or the nearest one that holds the stretch. */
function evidenceOf({ times, values }, from) {
  const middle = Math.min(indexAt(times, from + (SUSTAINED_S + LENGTH_S) / 2), times.length - 1);
  for (let index = middle; times[index] <= from + SUSTAINED_S; index++)
    if (Number.isFinite(values[index])) return values[index];
  return 0;
}

/** Every well-filled stretch from `start` on, with its mean ISC and its evidence. */
function candidates({ isc, evidence }, start) {
  const found = [];
  for (let first = indexAt(isc.times, start); isc.times[first] + LENGTH_S <= isc.lastTime; first++) {
    const from = isc.times[first];
    let [n, value] = [0, 0];
    for (let index = first; isc.times[index] < from + LENGTH_S; index++) {
      if (!Number.isFinite(isc.values[index])) continue;
      [n, value] = [n + 1, value + isc.values[index]];
    }
    if (n < FEWEST_READINGS) continue;
    const span = { from, to: from + LENGTH_S, t: from + MIDDLE_S };
    found.push({ ...span, value: value / n, evidence: evidenceOf(evidence, from) });
  }
  return found;
}

/** The first few of `ranked` that are peaks of their own, and not the flank of a better one. */
function apart(ranked, distanceS) {
  const chosen = [];
  const beaten = new Set();
  for (const moment of ranked) {
    const second = Math.round(moment.from);
    const distant = chosen.every(({ from }) => Math.abs(from - moment.from) >= distanceS);
    if (distant && !beaten.has(second)) chosen.push(moment);
    for (let near = second - LENGTH_S; near <= second + LENGTH_S; near++) beaten.add(near);
    if (chosen.length === LISTED) break;
  }
  return chosen;
}

/**
 * {most, least}, or null while the lesson is too short. Noise has peaks and troughs too: a most shared
 * moment must lie in a half minute that is well above chance, and without one there is nothing to call
 * least shared.
 */
export function findMoments(group) {
  const { start } = group;
  const all = start === null ? [] : candidates(group, start);
  if (all.length < SHORTEST_LESSON_S - LENGTH_S) return null;
  const distanceS = Math.max(3 * LENGTH_S, (group.isc.lastTime - start) / 15);
  all.sort((a, b) => b.value - a.value);
  const middle = (all[0].value + all.at(-1).value) / 2;
  const needed = neededEvidence(group.isc.lastTime - start);
  const most = apart(
    all.filter(({ value, evidence }) => evidence > needed && value > middle),
    distanceS,
  );
  const clear = (moment) =>
    moment.value < middle && most.every(({ from }) => Math.abs(from - moment.from) >= LENGTH_S);
  return { most, least: most.length ? apart(all.filter(clear).reverse(), distanceS) : [] };
}
