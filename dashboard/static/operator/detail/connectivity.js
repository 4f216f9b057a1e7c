// One person's connectivity, which is measured only while it is switched on.

import { place } from "../../charts/electrodes.js";
import { linkHead } from "../../charts/links.js";
import { api, path, poll } from "../../core/api.js";
import { now } from "../../core/clock.js";
import { h, setText, show, table } from "../../core/dom.js";
import { fixed, sentence } from "../../core/format.js";
import { isStale } from "../../core/series.js";
import { action } from "../../shell/actions.js";
import { checkbox, segments } from "../../shell/fields.js";

const FIGURES = ["all", "anterior", "posterior", "between", "floor", "chance"];
const VIEWS = [
  ["wpli", "wPLI"],
  ["psi", "Synchrony"],
  ["across", "Across bands"],
  ["microstates", "By microstate"],
];
const LONGEST_STEP_S = 16;
const LINES = "Lines are pairs above chance; one unrelated pair in twenty is.";
const NOTES = {
  wpli: `Lagged coupling. ${LINES}`,
  psi: `Coupling with or without lag, so neighbours are nearly always in step. ${LINES}`,
  across: `One band's phase against another's. ${LINES}`,
  microstates: "wPLI within each microstate. One window holds little of each, so the floor is high.",
};
const capital = (text) => text[0].toUpperCase() + text.slice(1);

/** [title, links] for each row of a view. */
function rowsOf(entry, view) {
  if (view === "microstates")
    return Object.entries(entry.microstates).flatMap(([letter, bands]) =>
      Object.entries(bands).map(([band, links]) => [`${capital(band)} in ${letter}`, links]),
    );
  return Object.entries(view === "wpli" ? entry.wpli : entry.psi)
    .filter(([band]) => band.includes(":") === (view === "across"))
    .map(([band, links]) => [capital(band.replace(":", " with ")), links]);
}

function heads(rows, labels) {
  const points = place(labels);
  if (!points || !rows[0]?.[1].pairs) return null;
  const limit = Math.max(
    ...rows.flatMap(([, { pairs, chance }]) => [2 * chance, ...pairs.map((row) => Math.max(...row))]),
  );
  return rows.map(([title, links]) =>
    h("figure", linkHead(points, labels, links, limit, title), h("figcaption.note", title)),
  );
}

function summary(rows) {
  const cells = rows.map(([title, links]) => [title, ...FIGURES.map((name) => fixed(links[name], 2))]);
  return (
    cells.length > 0 && table(["Band", ...FIGURES.map(capital)], cells, "Medians over pairs of electrodes")
  );
}

export function connectivityCard({ id, paint, keep }) {
  const url = path`/api/devices/${id}/connectivity`;
  let [enabled, view, latest, stepS, changes] = [false, "wpli", { t: -Infinity }, 2, 0];
  const change = action(async (input) => {
    changes++;
    const wanted = input.checked;
    await api("PUT", url, { enabled: wanted }).finally(() => changes--);
    enabled = wanted;
  });
  const toggle = checkbox("Measure connectivity", { onchange: change });
  const choice = segments("Connectivity measure", "connectivity", VIEWS, (value) => (view = value));
  const [why, drawn, numbers] = [h("p.note"), h("div.links"), h("div")];
  const element = h(
    "section.card.stack.connectivity",
    h("div.row.spread", h("h3", "Connectivity"), choice, toggle),
    why,
    drawn,
    numbers,
  );
  keep(poll(url, 3000, (answer) => changes || (enabled = answer.enabled)));
  paint(element, 300, () => {
    if (!changes) toggle.control.checked = enabled;
    const current = enabled && !isStale(Math.min(now(), latest.t + stepS));
    const rows = current && latest.wpli ? rowsOf(latest, view) : [];
    const none = latest.wpli ? "Not available for this headset." : sentence(latest.reason);
    const waiting = current ? none : "Waiting for the next window.";
    setText(why, !enabled ? "" : rows.length ? NOTES[view] : waiting);
    choice.hidden = !enabled;
    const key = rows.length > 0 && [latest.t, view, Boolean(place(latest.channels))];
    show(drawn, key, () => key && heads(rows, latest.channels));
    show(numbers, key, () => summary(rows));
  });
  const add = (t, entry) => {
    if (Number.isFinite(latest.t)) stepS = Math.min(LONGEST_STEP_S, t - latest.t);
    latest = { ...entry, t };
  };
  return { element, add };
}
