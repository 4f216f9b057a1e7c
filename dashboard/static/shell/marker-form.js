// Adding a marker, and the latest ones.

import { api } from "../core/api.js";
import { h, show } from "../core/dom.js";
import { timeOfDay } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { form } from "./actions.js";

async function add({ label }, element) {
  await api("POST", "/api/markers", { label: label.value.trim() });
  element.reset();
}

export function markerPanel(markers, example) {
  const input = h("input", {
    name: "label",
    required: true,
    autocomplete: "off",
    placeholder: example,
    "aria-label": "Marker text",
  });
  const list = h("ol.markers", { id: "markers", "aria-label": "Latest markers", tabindex: 0 });
  const entry = ({ t, label }) => h("li", h("time", timeOfDay(t)), h("span", { title: label }, label));
  const none = () => h("li.note", "Markers note what happened when. They show on every timeline.");
  whileVisible(list, 250, () =>
    show(list, markers.latest(50), (latest) => (latest.length ? latest.map(entry) : none())),
  );
  return [form(".row.joined", add, input, h("button", "Add marker")), list];
}
