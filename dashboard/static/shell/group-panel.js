// The group's ISC as numbers and as a timeline, on the operator's page and the classroom's alike.

import { describe } from "../charts/canvas.js";
import { drawTimeline, smoothingFor } from "../charts/timeline.js";
import { byId, h, show } from "../core/dom.js";
import { fixed } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { RangeChoice } from "./ranges.js";
import { Reading } from "./reading.js";

const LARGE_GROUP = 15;

const legend = (smoothS) => [
  h("span", h("i.line"), `Mean over ${smoothS} s`),
  h("span", h("i.faint"), "Each reading"),
  h("span", h("i.dashes"), "Marker"),
  h("span", h("i.band"), "Chance: unrelated people stay in here 95\u202f% of the time"),
];

function showNumbers(group) {
  // In a large group, chance lies near 0.01 or below.
  const format = (value) => fixed(value, group.latest.n > LARGE_GROUP ? 3 : 2);
  const [isc, chance] = [new Reading("ISC now", format), new Reading("Chance level", format)];
  const people = new Reading(
    "People counted",
    (n) => fixed(n, 0) + (group.latest.audience ? ` + ${group.latest.audience} recorded` : ""),
  );
  byId("group").append(isc.element, chance.element, people.element);
  whileVisible(byId("group"), 250, () => {
    const { latest } = group;
    if (!latest) return;
    isc.set(latest.t, latest.isc?.[0], latest.reason);
    chance.set(latest.t, latest.chance);
    people.set(latest.t, latest.n);
    for (const reading of [isc, chance, people]) reading.paint();
  });
}

/** Fills the elements `group`, `ranges`, `isc` and `legend`. */
export function showGroup(page, group, markers, highlights = () => []) {
  const range = new RangeChoice("Whole lesson");
  const canvas = byId("isc");
  byId("ranges").prepend(range.element);
  showNumbers(group);
  whileVisible(canvas, 500, () => {
    const span = range.span(group.start);
    const smoothS = smoothingFor(span);
    const { isc: series, chance } = group;
    const empty = "No readings yet";
    drawTimeline(canvas, {
      series,
      chance,
      span,
      smoothS,
      markers,
      empty,
      least: [-0.05, 0.15],
      highlights: highlights(),
    });
    show(byId("legend"), smoothS, legend);
    describe(canvas, `The group's ISC over time. ${group.verdict(page.lost).title}.`);
  });
}
