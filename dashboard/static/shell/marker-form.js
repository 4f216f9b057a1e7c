// Adding markers by a tap or by typing, and correcting them.

import { api } from "../core/api.js";
import { now } from "../core/clock.js";
import { h, show } from "../core/dom.js";
import { timeOfDay } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { shortLabel } from "../core/markers.js";
import { playback } from "../core/playback.js";
import { button, form, toast } from "./actions.js";
import { openDialog } from "./dialog.js";
import { field, numberField } from "./fields.js";

const KEY = `neurochorus-markers ${location.pathname}`;
const MOST_BUTTONS = 12;
const LISTED = 50;

const add = (label, t) => api("POST", "/api/markers", { label, t });

function openButtonEditor(labels, onChange) {
  const save = ({ texts }) => {
    const lines = [...new Set(texts.value.split("\n").map((line) => line.trim()))].filter(Boolean);
    if (lines.length > MOST_BUTTONS)
      throw new Error(`There is room for ${MOST_BUTTONS} buttons. Take some out.`);
    onChange(lines);
    dialog.close();
    localStorage.setItem(KEY, JSON.stringify(lines));
  };
  const texts = h("textarea", { name: "texts", rows: 6, autofocus: true }, labels.join("\n"));
  const dialog = openDialog("Marker buttons", "small", () =>
    form(
      ".stack",
      save,
      field("One on each line", texts, "This browser remembers them."),
      h("button.primary", "Save"),
    ),
  );
}

function quickButtons(usual) {
  const row = h("div.row.quick", { role: "group", "aria-label": "Marker buttons" });
  // No `action`: a second tap is a second event, even while the first is on its way.
  const tap = (label) => add(label, now()).catch((error) => toast(error.message, "bad"));
  const one = (label) =>
    h("button.compact", { type: "button", title: label, onclick: () => tap(label) }, shortLabel(label));
  const offer = (labels) =>
    show(row, labels, () => [
      labels.map(one),
      button("Edit buttons", () => openButtonEditor(labels, offer), { class: "quiet compact" }),
    ]);
  try {
    offer(JSON.parse(localStorage.getItem(KEY)) ?? usual);
  } catch {
    offer(usual); // Storage is switched off.
  }
  return row;
}

/** The event happened when the typing began. */
function typingForm(example) {
  let began = null;
  const input = h("input", {
    name: "label",
    required: true,
    autocomplete: "off",
    placeholder: example,
    "aria-label": "Marker text",
    oninput: () => (began = input.value ? (began ?? now()) : null),
  });
  const submit = async ({ label }, element) => {
    await add(label.value.trim(), began).catch((error) => {
      if (!error.message.startsWith("t:")) throw error;
      began = null;
      throw new Error(
        "This marker was begun too long ago. Add it again to stamp it now, then correct its time.",
      );
    });
    element.reset();
    began = null;
  };
  return form(".row.joined", submit, input, h("button", "Add marker"));
}

function openCorrection(of, onCorrected) {
  const correct = async (to) => {
    await api("PATCH", `${playback?.url ?? "/api"}/markers`, { of, to });
    onCorrected({ of, to });
    dialog.close();
    return to ? "The marker is corrected." : "The marker is removed.";
  };
  const save = ({ label, shift }) => correct({ label: label.value.trim(), t: of.t + shift.valueAsNumber });
  const dialog = openDialog(`Marker at ${timeOfDay(of.t)}`, "small", () =>
    form(
      ".stack",
      save,
      field("Text", h("input", { name: "label", value: of.label, required: true, autocomplete: "off" })),
      numberField("Move it by (s)", "shift", 0, {}, "Below 0 if it happened earlier."),
      h("p.note", "A recording keeps the original."),
      h(
        "div.row",
        h("button.primary", "Save"),
        button("Remove", () => correct(null), { class: "danger" }),
      ),
    ),
  );
}

/** `usual` are the buttons until the user chooses others. In playback, `onCorrected` hears of each change. */
export function markerPanel(markers, usual, onCorrected = () => {}) {
  const list = h("ol.markers", { id: "markers", "aria-label": "Markers", tabindex: 0 });
  const corrected = (correction) => playback && (markers.correct(correction), onCorrected());
  const entry = ({ t, label }) => {
    const [time, about] = [timeOfDay(t), `${label} at ${timeOfDay(t)}`];
    const goThere = { class: "quiet compact", "aria-label": `Go to ${about}` };
    return h(
      "li",
      playback ? button(time, () => playback.seek(t), goThere) : h("time", time),
      h("span", { title: label }, shortLabel(label)),
      button("Edit", () => openCorrection({ t, label }, corrected), {
        class: "quiet compact",
        "aria-label": `Edit ${about}`,
      }),
    );
  };
  const none = playback
    ? "There are no markers."
    : "Markers note what happened when. They show on every timeline.";
  whileVisible(list, 250, () =>
    show(list, playback ? markers.between(-Infinity, Infinity) : markers.latest(LISTED), (shown) =>
      shown.length ? shown.map(entry) : h("li.note", none),
    ),
  );
  return playback ? [list] : [quickButtons(usual), typingForm("Something else"), list];
}
