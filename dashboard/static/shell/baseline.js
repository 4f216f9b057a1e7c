// Taking a baseline, for one person or for all.

import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { form } from "./actions.js";
import { openDialog } from "./dialog.js";
import { numberField } from "./fields.js";

/** `person` is {id, name}, or null for everyone. */
export function openBaseline(person = null) {
  const start = async ({ seconds }) => {
    await api("POST", "/api/baseline", {
      devices: person ? [person.id] : undefined,
      duration_s: seconds.valueAsNumber,
    });
    dialog.close();
    return "The baseline has begun.";
  };
  const dialog = openDialog(`Baseline for ${person?.name ?? "everyone"}`, "small", () =>
    form(
      ".stack",
      start,
      h(
        "p",
        "A baseline is a person's own resting level. Ask them to sit still with their eyes open until it is done.",
      ),
      numberField(
        "Length (s)",
        "seconds",
        60,
        { min: 1, autofocus: true },
        "Only time with a good signal counts.",
      ),
      h("p.note", "It replaces any earlier baseline."),
      h("button.primary", "Start baseline"),
    ),
  );
}
