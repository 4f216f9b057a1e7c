// Synchrony between each two people: the switch, the group's mean and the matrix.

import { api, poll } from "../../core/api.js";
import { now } from "../../core/clock.js";
import { h, setText, show, table } from "../../core/dom.js";
import { Feed } from "../../core/feed.js";
import { fixed, sentence } from "../../core/format.js";
import { isStale } from "../../core/series.js";
import { action } from "../../shell/actions.js";
import { openDialog } from "../../shell/dialog.js";
import { checkbox } from "../../shell/fields.js";

const ROUTE = "/api/pair-synchrony";
const TITLES = {
  envelope: "Envelope correlation",
  plv: "Phase locking",
  imaginary_coherence: "Imaginary coherence",
};
const LONGEST_STEP_S = 16;

const cell = (value, chance) => (value === null ? "" : h(value > chance ? "mark" : "span", fixed(value, 2)));

export function openPairs(page) {
  let [enabled, latest, stepS, changes] = [false, { t: -Infinity }, LONGEST_STEP_S, 0];
  const change = action(async (input) => {
    changes++;
    const wanted = input.checked;
    await api("PUT", ROUTE, { enabled: wanted }).finally(() => changes--);
    enabled = wanted;
    draw();
  });
  const toggle = checkbox("Measure synchrony between pairs", { onchange: change });
  const choice = h("select", { "aria-label": "Measure and band", onchange: () => draw() });
  const [why, matrix] = [h("p"), h("div")];
  const nameOf = (id) => page.status.devices[id]?.name ?? id;

  function draw() {
    if (!changes) toggle.control.checked = enabled;
    const current = enabled && !isStale(Math.min(now(), latest.t + stepS));
    const found = current && latest.synchrony;
    choice.hidden = matrix.hidden = !found;
    const waiting = enabled ? "Waiting for the next window." : "";
    if (!found) return setText(why, current ? sentence(latest.reason) : waiting);
    const keys = Object.keys(found).flatMap((name) => Object.keys(found[name]).map((band) => [name, band]));
    show(choice, keys, () => keys.map(([name, band]) => h("option", `${TITLES[name]}, ${band}`)));
    const [name, band] = keys[choice.selectedIndex];
    const [group, { value, chance }] = [found[name][band], latest.pairs.measures[name][band]];
    const [mean, level] = [fixed(group.value, 3), fixed(group.chance, 3)];
    setText(why, `The mean of all pairs is ${mean}; chance reaches ${level}.`);
    const names = latest.pairs.ids.map(nameOf);
    const rows = names.map((own, a) => [own, ...value[a].map((each, b) => cell(each, chance[a][b]))]);
    show(matrix, [latest.t, name, band], () => table(["Person", ...names], rows, "Each pair"));
  }

  function receive(message) {
    stepS = Math.min(LONGEST_STEP_S, message.t - latest.t);
    latest = message;
    draw();
  }

  openDialog("Synchrony between pairs", "medium", (keep) => {
    const feed = new Feed({}, { pair_synchrony: receive });
    keep(() => feed.close());
    keep(poll(ROUTE, 1000, (answer) => changes || ((enabled = answer.enabled), draw())));
    const note = "Marked pairs are above chance, as one unrelated pair in twenty is. Only operators see them.";
    return [h("div.row.spread", toggle, choice), why, matrix, h("p.note", note)];
  });
  draw();
}
