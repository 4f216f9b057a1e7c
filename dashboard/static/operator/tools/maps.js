// The microstate maps and the ISC filters: what is in use, and fitting, saving and loading them.

import { api, poll } from "../../core/api.js";
import { h, setText, show } from "../../core/dom.js";
import { count, percent, sentence } from "../../core/format.js";
import { whileVisible } from "../../core/frames.js";
import { button, form } from "../../shell/actions.js";
import { openDialog } from "../../shell/dialog.js";
import { numberField } from "../../shell/fields.js";
import { fileButtons } from "../../shell/files.js";
import { mapHeads, paintMapHeads } from "../map-heads.js";

const SOURCES = {
  default: "The standard maps are in use.",
  fitted: "Maps fitted in this room are in use.",
  file: "Maps from a file are in use.",
};

function sourceText({ source, origin, notes }) {
  const fitted =
    origin &&
    `They come from ${count(origin.people, "person", "people")}, and explained ${percent(origin.gev)} of the variance.`;
  return [SOURCES[source], fitted, ...notes.map(sentence)].filter(Boolean).join(" ");
}

function fitText({ state, progress, reason }) {
  if (state === "collecting") return `Collecting signal: ${percent(progress)}.`;
  if (state === "failed") return `The fit failed, and the maps are unchanged. ${sentence(reason)}`;
  return { fitting: "Fitting…", done: "The fit is done." }[state] ?? "";
}

function mapsSection(keep) {
  const [source, heads, progress] = [
    h("p", { id: "maps-source" }),
    h("div.stack"),
    h("p", { id: "fit-state" }),
  ];
  let montages = [];
  const fit = ({ classes, seconds }) =>
    api("POST", "/api/maps/fit", { n_states: classes.valueAsNumber, duration_s: seconds.valueAsNumber });
  const title = ({ devices, channels }) =>
    `${count(devices.length, "headset")} with ${count(channels.length, "channel")}`;
  const onAnswer = (maps) => {
    setText(source, sourceText(maps));
    setText(progress, fitText(maps.fit));
    montages = maps.montages;
    show(heads, montages, () =>
      montages.map((montage) => h("div.stack", h("p.note", title(montage)), mapHeads(montage))),
    );
  };
  keep(poll("/api/maps", 1000, onAnswer));
  keep(
    whileVisible(heads, 200, () =>
      montages.forEach((montage, index) => paintMapHeads(heads.children[index], montage)),
    ),
  );
  const classes = numberField("Number of maps", "classes", 4, { min: 2, max: 12, step: 1 });
  const seconds = numberField("Seconds to collect", "seconds", 60, { min: 10, max: 600 });
  const reset = () => api("DELETE", "/api/maps").then(() => SOURCES.default);
  return [
    h("h3", "Microstate maps"),
    source,
    heads,
    form(".row.bottom", fit, classes, seconds, h("button.primary", "Fit maps"), progress),
    h("div.row", fileButtons("maps"), button("Use the standard maps", reset)),
  ];
}

function filtersSection(keep, group) {
  const state = h("p", { id: "filters-state" });
  const isFrozen = () => Boolean(group.latest?.frozen);
  const freeze = button("Freeze filters", () => api("POST", "/api/filters/freeze", { frozen: !isFrozen() }));
  keep(
    whileVisible(state, 200, () => {
      setText(
        state,
        isFrozen() ? "The filters are frozen." : "The filters keep learning from the lesson so far.",
      );
      setText(freeze, isFrozen() ? "Let filters learn" : "Freeze filters");
    }),
  );
  return [
    h("h3", "ISC filters"),
    state,
    h(
      "p.note",
      "Filters weigh the channels to find what the group shares. Frozen or saved ones make lessons comparable.",
    ),
    h("div.row", freeze, fileButtons("filters")),
  ];
}

export const openMaps = (group) =>
  openDialog("Maps and filters", "medium", (keep) => [
    mapsSection(keep),
    h("hr"),
    filtersSection(keep, group),
  ]);
