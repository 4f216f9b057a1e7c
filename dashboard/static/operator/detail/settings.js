// What the operator can do to one headset.

import { api, path } from "../../core/api.js";
import { h, setText } from "../../core/dom.js";
import { count } from "../../core/format.js";
import { button, form } from "../../shell/actions.js";
import { openBaseline } from "../../shell/baseline.js";
import { openDialog } from "../../shell/dialog.js";
import { field } from "../../shell/fields.js";
import { openSeating } from "../../shell/seating.js";
import { openFeedback } from "../tools/feedback.js";
import { openParticipantLink } from "../tools/links.js";

function openChannelNames(device, change) {
  const save = async ({ labels }) => {
    const text = labels.value.trim();
    await change({ channels: text.split(/[,;]/.test(text) ? /\s*[,;]\s*/ : /\s+/) });
    dialog.close();
    return "The channels are named.";
  };
  const value = device.named ? device.channels.join(", ") : "";
  const input = h("input", {
    name: "labels",
    value,
    required: true,
    autofocus: true,
    autocomplete: "off",
    placeholder: "AF3, F7, F3, …",
  });
  const hint =
    "Names such as Fp1, Cz or O2, with commas between. Nothing between two commas leaves that channel out.";
  const dialog = openDialog("Name the channels", "small", () =>
    form(
      ".stack",
      save,
      h(
        "p",
        `ISC and microstates need to know where each sensor sits. This headset has ${count(device.channels.length, "channel")} in use.`,
      ),
      field("Electrodes, in the order the headset sends them", input, hint),
      h("button.primary", "Save"),
    ),
  );
}

export function settingsCard({ id, device, paint }, page) {
  const change = (fields) => api("PATCH", path`/api/devices/${id}`, fields);
  const rename = async ({ name }) => {
    const [{ participant }, fields] = [device(), { name: name.value.trim() }];
    await (participant ? api("PATCH", path`/api/participants/${participant}`, fields) : change(fields));
    return "Renamed.";
  };
  const name = h("input", {
    name: "name",
    value: device().name,
    required: true,
    autocomplete: "off",
    "aria-label": "Name",
  });
  const isLeftOut = () => device().state === "excluded";
  const exclude = button("Leave out", () => change({ excluded: !isLeftOut() }));
  const card = h(
    "section.card.stack",
    h("h3", "This person"),
    form(".row.joined", rename, name, h("button", "Rename")),
    h(
      "div.choices",
      button("Hand over", () => openSeating(page)),
      button("Take baseline", () => openBaseline(device())),
      button("Feedback", () => openFeedback(page, id)),
      button("QR code", () => openParticipantLink(device())),
      button("Name channels", () => openChannelNames(device(), change)),
      exclude,
    ),
  );
  paint(card, 200, () => setText(exclude, isLeftOut() ? "Include again" : "Leave out"));
  return card;
}
