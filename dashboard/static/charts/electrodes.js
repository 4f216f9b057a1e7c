// Where electrodes lie on a head seen from above, nose up.

import { api } from "../core/api.js";

let sites = new Map();
let asked = false;

/** Asks once; until the answer is in, and after a failure, `place` finds nothing and asks again. */
function load() {
  asked = true;
  api("GET", "/api/electrodes").then(
    (answer) => (sites = new Map(Object.entries(answer).map(([label, site]) => [label, project(site)]))),
    () => setTimeout(() => (asked = false), 3000),
  );
}

/** Distance from the centre is the angle from the crown; the head's outline is at radius 1. */
function project([nose, left, up]) {
  const radius = Math.min(1, Math.acos(Math.max(-1, Math.min(1, up))) / (0.47 * Math.PI));
  const across = Math.hypot(nose, left) || 1;
  return [(-left / across) * radius, (-nose / across) * radius];
}

/** [x, y] for each label, or null if any is unknown. */
export function place(labels) {
  if (!asked) load();
  const points = labels.map((label) => sites.get(label));
  return points.every(Boolean) ? points : null;
}

/** Nose and ears, as an SVG path around the unit circle. */
export const FEATURES =
  "M-.17 -.985L0 -1.17L.17 -.985M-.985 -.18C-1.15 -.22 -1.15 .22 -.985 .18M.985 -.18C1.15 -.22 1.15 .22 .985 .18";
