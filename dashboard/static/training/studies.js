// Blinded studies: beginning one, training in it, and unblinding it.

import { api } from "../core/api.js";
import { h, show, table } from "../core/dom.js";
import { dateAndTime } from "../core/format.js";
import { trainsOf } from "../operator/tools/feedback.js";
import { button, form } from "../shell/actions.js";
import { confirmed, openDialog } from "../shell/dialog.js";
import { field, select } from "../shell/fields.js";

const ABOUT = "A study gives each participant true or sham feedback at random, and tells nobody which.";
const ALLOTMENTS = { true: "Sham", false: "True feedback", null: "Hidden" };

async function openNewStudy() {
  const protocols = await api("GET", "/api/protocols");
  const begin = async ({ title, protocol }) => {
    await api("POST", "/api/studies", { name: title.value, settings: protocols[protocol.value].settings });
    dialog.close();
  };
  const choices = protocols.map(({ name }, at) => [at, name]).reverse();
  const hint = "Save your own, with its blocks, under Start a loop. In a study the threshold always adapts.";
  const dialog = openDialog("New blinded study", "small", () =>
    form(
      ".stack",
      begin,
      field("Name", h("input", { name: "title", required: true, maxlength: 80, autocomplete: "off" })),
      field("Protocol", select("protocol", choices), hint),
      h("div.row", h("button.primary", "Begin study")),
    ),
  );
}

/** `train(device, study)` starts a loop, and `onUnblinded()` hears that a study has ended. */
export function studiesPanel(train, onUnblinded) {
  const list = h("div.stack");
  const unblind = async (name) => {
    const text = `${name} ends for good, and everyone who can open this page sees who had the sham.`;
    if (!(await confirmed("Unblind this study?", text, "Unblind"))) return;
    await api("POST", "/api/studies/unblind", { name });
    onUnblinded();
  };
  const entry = ({ name, settings, unblinded, participants }, names, seated) => {
    const rows = Object.entries(participants).map(([id, sham]) => [names[id] ?? id, ALLOTMENTS[sham]]);
    const start = ([id, who]) => button(`Train ${who}`, () => train(id, name), { class: "primary" });
    const starts = seated.length ? seated.map(start) : h("p.note", "To train in it, seat a participant first.");
    return [
      h("hr"),
      h("div.row.spread", h("h3", name), !unblinded && button("Unblind", () => unblind(name), { class: "danger" })),
      h("p.note", `${trainsOf(settings)}.${unblinded ? ` Unblinded ${dateAndTime(unblinded)}.` : ""}`),
      !unblinded && h("div.row", starts),
      rows.length > 0 && table(["Participant", "Allotment"], rows, `Participants of ${name}`),
    ];
  };
  return {
    elements: [h("p.note", ABOUT), h("div.row", button("New study", openNewStudy)), list],
    /** `names` are by participant; `seated` are [device, name] pairs. */
    update: (studies, names, seated) =>
      show(list, [studies, names, seated], () => studies.map((study) => entry(study, names, seated)).reverse()),
  };
}
