// The most and the least shared stretches of a lesson.

import { indexAt } from "../core/series.js";

const LENGTH_S = 10;
// A reading is of the 5 s before its time, so the middle of what was seen and heard lies early in a stretch.
const MIDDLE_S = 2;
const FEWEST_READINGS = 8;
const SHORTEST_LESSON_S = 45;
const LISTED = 3;

/** Every well-filled stretch from `start` on, with its mean ISC and mean chance level. */
function candidates({ isc, chance }, start) {
  const found = [];
  for (let first = indexAt(isc.times, start); isc.times[first] + LENGTH_S <= isc.lastTime; first++) {
    const from = isc.times[first];
    let [n, value, level] = [0, 0, 0];
    for (let index = first; isc.times[index] < from + LENGTH_S; index++) {
      if (!Number.isFinite(isc.values[index] + chance.values[index])) continue;
      [n, value, level] = [n + 1, value + isc.values[index], level + chance.values[index]];
    }
    if (n < FEWEST_READINGS) continue;
    found.push({ from, to: from + LENGTH_S, t: from + MIDDLE_S, value: value / n, chance: level / n });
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
 * moment must lie above chance, and without one there is nothing to call least shared.
 */
export function findMoments(group) {
  const { start } = group;
  const all = start === null ? [] : candidates(group, start);
  if (all.length < SHORTEST_LESSON_S - LENGTH_S) return null;
  const distanceS = Math.max(3 * LENGTH_S, (group.isc.lastTime - start) / 15);
  all.sort((a, b) => b.value - a.value);
  const middle = (all[0].value + all.at(-1).value) / 2;
  const most = apart(
    all.filter(({ value, chance }) => value > chance && value > middle),
    distanceS,
  );
  const clear = (moment) =>
    moment.value < middle && most.every(({ from }) => Math.abs(from - moment.from) >= LENGTH_S);
  return { most, least: most.length ? apart(all.filter(clear).reverse(), distanceS) : [] };
}
