// Pairs of electrodes as lines on a head.

import { svg } from "../core/dom.js";
import { FEATURES } from "./electrodes.js";

const MOST_LINKS = 40;

/** The strongest pairs above `chance`, thickest at `limit`. Of two directions, the stronger counts. */
export function linkHead(points, labels, { pairs, chance }, limit, title) {
  const links = pairs
    .flatMap((row, a) => row.slice(0, a).map((value, b) => [Math.max(value, pairs[b][a]), a, b]))
    .filter(([value]) => chance !== null && value > chance)
    .sort(([first], [second]) => first - second)
    .slice(-MOST_LINKS);
  const line = ([value, a, b]) => {
    const strength = Math.min(1, (value - chance) / (limit - chance));
    const look = { "stroke-width": 0.012 + 0.035 * strength, opacity: 0.3 + 0.6 * strength };
    return svg(
      "path.link",
      { d: `M${points[a]}L${points[b]}`, ...look },
      svg("title", `${labels[b]}, ${labels[a]}: ${value}`),
    );
  };
  const site = ([cx, cy], index) => svg("circle.site", { cx, cy, r: 0.03 }, svg("title", labels[index]));
  return svg(
    "svg",
    { viewBox: "-1.2 -1.22 2.4 2.34", role: "img", "aria-label": `${title}: ${links.length} pairs drawn` },
    svg("circle.outline", { r: 1 }),
    svg("path.outline", { d: FEATURES }),
    links.map(line),
    points.map(site),
  );
}
