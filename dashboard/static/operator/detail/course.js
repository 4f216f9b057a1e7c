// One person's LZc, ISC and other measures over the last minutes.

import { describe } from "../../charts/canvas.js";
import { drawTimeline } from "../../charts/timeline.js";
import { now } from "../../core/clock.js";
import { h, setText } from "../../core/dom.js";
import { fixed, precise } from "../../core/format.js";
import { plottedOn } from "../../core/quantities.js";
import { Series } from "../../core/series.js";
import { Reading } from "../../shell/reading.js";

const SHOWN_S = 180;
const LOOKS = {
  lzc: { title: "Complexity (LZc)", format: fixed, chart: { smoothS: 10 } },
  isc: { title: "ISC with the others", format: fixed, chart: { least: [-0.05, 0.15] } },
};

function courseCard({ markers, paint }, { title, kind, field, unit, format, chart }) {
  const [series, reading, canvas, why] = [
    new Series(SHOWN_S),
    new Reading(title, format ?? ((value) => precise(value, unit))),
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
      ...chart,
    });
    reading.paint();
    setText(why, reading.value === null ? reading.reason : "");
  });
  const add = (t, entry, stepS) => {
    series.add(t, entry[field], stepS);
    reading.set(t, entry[field], entry.reason);
  };
  return { element, kind, add };
}

/** `adders` holds, for each kind of message, a function of one person's part of it. */
export function courseCards(context) {
  const cards = plottedOn("operator", LOOKS).map((quantity) => courseCard(context, quantity));
  const adder =
    (wanted) =>
    (...value) =>
      cards.forEach(({ kind, add }) => kind === wanted && add(...value));
  return { elements: cards.map(({ element }) => element), adders: cards.map(({ kind }) => [kind, adder(kind)]) };
}
