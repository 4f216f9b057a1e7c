// One person's LZc and ISC over the last minutes.

import { describe } from "../../charts/canvas.js";
import { drawTimeline } from "../../charts/timeline.js";
import { now } from "../../core/clock.js";
import { h, setText } from "../../core/dom.js";
import { fixed } from "../../core/format.js";
import { Series } from "../../core/series.js";
import { Reading } from "../../shell/reading.js";

const SHOWN_S = 180;

function courseCard({ markers, paint }, title, key, look) {
  const [series, reading, canvas, why] = [
    new Series(SHOWN_S),
    new Reading(title, fixed),
    h("canvas", { role: "img" }),
    h("p.note"),
  ];
  describe(canvas, `${title} over the last three minutes`);
  const element = h("section.card.stack.course", h("dl", reading.element), h("div.chart", canvas), why);
  paint(element, 500, () => {
    drawTimeline(canvas, {
      series,
      markers,
      labelled: false,
      span: [now() - SHOWN_S, now()],
      empty: "No readings",
      ...look,
    });
    reading.paint();
    setText(why, reading.value === null ? reading.reason : "");
  });
  const add = (t, entry, stepS) => {
    series.add(t, entry[key], stepS);
    reading.set(t, entry[key], entry.reason);
  };
  return { element, add };
}

export function courseCards(context) {
  const lzc = courseCard(context, "Complexity (LZc)", "lzc", { smoothS: 10 });
  const isc = courseCard(context, "ISC with the others", "isc", { least: [-0.05, 0.15] });
  return { elements: [lzc.element, isc.element], addLzc: lzc.add, addIsc: isc.add };
}
