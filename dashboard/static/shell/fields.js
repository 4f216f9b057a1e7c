// Labelled form controls.

import { fill, h } from "../core/dom.js";

export const field = (label, control, hint) =>
  h("label.field", h("span", label), control, hint && h("small", hint));

export const numberField = (label, name, value, limits = {}, hint = null) =>
  field(
    label,
    h("input", { type: "number", name, value, step: "any", required: value !== null, ...limits }),
    hint,
  );

export const checkbox = (label, attributes) =>
  h("label.check", h("input", { type: "checkbox", ...attributes }), label);

/** `choices` are [value, text] pairs. */
export function select(name, choices, attributes = {}) {
  const element = h("select", { name, ...attributes });
  offer(element, choices);
  return element;
}

const offered = new WeakMap();

/** Changes the choices of a select and keeps what is chosen. One that has gone leaves nothing chosen. */
export function offer(element, choices) {
  const key = JSON.stringify(choices);
  if (offered.get(element) === key) return;
  offered.set(element, key);
  const [hadChoices, chosen] = [element.length > 0, element.value];
  fill(
    element,
    choices.map(([value, text]) => h("option", { value }, text)),
  );
  if (hadChoices) element.value = chosen;
}

/** Radio buttons side by side, the first one chosen. */
export function segments(label, name, choices, onChange) {
  const option = ([value, text], index) =>
    h(
      "label",
      h("input", { type: "radio", name, checked: index === 0, onchange: () => onChange(value) }),
      h("span", text),
    );
  return h("div.segments", { role: "radiogroup", "aria-label": label }, choices.map(option));
}
