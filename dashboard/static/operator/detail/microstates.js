// One person's microstates: the ribbon, the maps in use and their statistics.

import { describe } from "../../charts/canvas.js";
import { Ribbon } from "../../charts/ribbon.js";
import { poll } from "../../core/api.js";
import { h, setText, show, table } from "../../core/dom.js";
import { fixed, percent, sentence, signed } from "../../core/format.js";
import { playback } from "../../core/playback.js";
import { isStale } from "../../core/series.js";
import { letterKey, mapHeads, paintMapHeads } from "../map-heads.js";

const RIBBON_S = 5;
const HEADINGS = ["Map", "Coverage", "Mean duration", "Runs a second", "Field power", "Variance explained"];

function statisticsRows({ coverage, statistics }) {
  return Object.keys(coverage).map((letter) => [
    letter,
    percent(coverage[letter]),
    fixed(statistics.duration_ms[letter], 0, " ms"),
    fixed(statistics.occurrence[letter], 1),
    fixed(statistics.gfp[letter], 1, " µV"),
    percent(statistics.gev[letter]),
  ]);
}

function transitionRows({ statistics: { transitions } }) {
  const letters = Object.keys(transitions);
  const points = (share) => signed(share == null ? null : 100 * share, 1);
  return letters.map((from) => [
    from,
    ...letters.map((to) => (from === to ? "" : points(transitions[from][to]))),
  ]);
}

/** A table whose cells change in place, so that it keeps its focus and scrolling. */
function showTable(element, headings, rows, label) {
  const skeleton = () =>
    rows.length > 0 &&
    table(
      headings,
      rows.map(([letter, ...cells]) => [letterKey(letter), ...cells]),
      label,
    );
  show(
    element,
    rows.map(([letter]) => letter),
    skeleton,
  );
  const texts = rows.flatMap((row) => row.slice(1));
  element.querySelectorAll("td").forEach((cell, index) => setText(cell, texts[index]));
}

export function microstatesCard({ id, paint, keep }) {
  const ribbon = new Ribbon();
  const [canvas, why, heads, numbers, changes] = [
    h("canvas.ribbon", { role: "img", "aria-label": "Microstates" }),
    h("p.note"),
    h("div.stack"),
    h("div"),
    h("div"),
  ];
  let [montage, latest, reason] = [null, { t: -Infinity }, null];
  const explanation = h(
    "p.note",
    "Share of all changes from the row's map to the column's, less the expected share, in per cent points.",
  );
  const element = h(
    "section.card.stack.microstates",
    h("h3", "Microstates", h("span.note", `Last ${RIBBON_S} s`)),
    canvas,
    why,
    h(
      "div.columns",
      heads,
      h("div.stack", numbers, h("details", h("summary", "Transitions"), changes, explanation)),
    ),
  );
  describe(canvas, "Microstates of the last seconds; the table gives their statistics");
  const takeMaps = ({ montages }) => (montage = montages.find(({ devices }) => devices.includes(id)));
  if (!playback) keep(poll("/api/maps", 3000, takeMaps));
  paint(canvas, 80, () => ribbon.draw(canvas, RIBBON_S));
  paint(element, 500, () => {
    const known = !isStale(latest.t);
    setText(why, known ? "" : sentence(reason));
    show(heads, montage, () => montage?.maps && mapHeads(montage));
    if (montage) paintMapHeads(heads, montage);
    showTable(numbers, HEADINGS, known ? statisticsRows(latest) : [], "Microstate statistics");
    const rows = known ? transitionRows(latest) : [];
    showTable(changes, ["From", ...rows.map(([letter]) => `To ${letter}`)], rows, "Microstate transitions");
  });
  const add = (t, entry) => {
    ribbon.add(t, entry.labels);
    reason = entry.reason;
    if (!entry.coverage) latest = { t: -Infinity };
    else if (entry.statistics) latest = { ...entry, t };
  };
  return { element, add };
}
