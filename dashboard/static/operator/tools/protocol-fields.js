// The part of a loop's form that says which rhythm is trained where, and the protocols that fill the form.
import { api } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { button } from "../../shell/actions.js";
import { checkbox, field, numberField, offer, select } from "../../shell/fields.js";

const NUMBER = String.raw`-?\d+(\.\d+)?`;
const RANGE = String.raw`\s*${NUMBER}\s*(to|-)\s*${NUMBER}\s*`;
const INHIBIT = String.raw`${RANGE}(<\s*${NUMBER}\s*)?`;

const textField = (label, name, attributes, hint) =>
  field(label, h("input", { name, autocomplete: "off", ...attributes }), hint);

/** "8-12" and "-2 to 0" give two edges; "4-7 < 20" also gives a limit. */
const numbersIn = (text) => text.replace(/(\d)\s*-/, "$1 ").match(new RegExp(NUMBER, "g")).map(Number);
const rangeText = (edges) => edges?.join(" to ") ?? "";

export const bandFields = () => [
  textField("Band (Hz)", "band", { required: true, pattern: RANGE, placeholder: "12 to 15" }),
  textField("Divided by (Hz)", "over", { pattern: RANGE }, "Empty: the band alone."),
  checkbox("Edges count from their own alpha peak", { name: "relative" }),
  numberField("Alpha peak (Hz)", "peak_hz", null, { min: 7.5, max: 13 }, "Empty: it is looked for first."),
  textField("Sites", "sites", { placeholder: "C3, Cz, C4" }, "Empty: all electrodes."),
  checkbox("Use those sites that the headset has", { name: "any_site" }),
  textField(
    "Inhibits (Hz)",
    "inhibit",
    { pattern: `${INHIBIT}(,${INHIBIT})*`, placeholder: "4 to 7, 22 to 30" },
    "Bands that must stay as low as in the baseline, or under a power: 4 to 7 < 20.",
  ),
  checkbox("Fast rewards, less exact", { name: "fast" }),
];

export function bandSettings({ band, over, relative, sites, any_site: anySite, inhibit, fast }) {
  if (sites.disabled) return {};
  const inhibitOf = ([low, high, below]) => ({ band: [low, high], below });
  return {
    ...(!band.disabled && { band: numbersIn(band.value), relative: relative.checked }),
    ...(!over.disabled && over.value.trim() && { over: numbersIn(over.value) }),
    sites: sites.value.split(/[\s,;]+/).filter(Boolean),
    any_site: anySite.checked,
    inhibit: inhibit.value.trim() ? inhibit.value.split(",").map(numbersIn).map(inhibitOf) : [],
    fast: fast.checked,
  };
}

export function fillBands(controls, { band, over, sites, inhibit }) {
  [controls.band.value, controls.over.value] = [rangeText(band), rangeText(over)];
  controls.sites.value = sites.join(", ");
  controls.inhibit.value = inhibit.map((each) => rangeText(each.band) + (each.below ? ` < ${each.below}` : "")).join(", ");
}

export const bandTitle = ({ band, over, relative, sites }) =>
  [[band, over].filter(Boolean).map(rangeText).join(" over "), "Hz", relative && "from the peak", sites.length && `at ${sites.join(", ")}`]
    .filter(Boolean)
    .join(" ");

/** The choice of a protocol, and the row that saves one. `read` gives the form's settings, and `fill` sets them. */
export function protocolControls(read, fill) {
  let protocols = [];
  const chosen = () => protocols.find(({ name }) => name === choice.value);
  const title = h("input", { maxlength: 80, autocomplete: "off" });
  const choose = () => {
    if (chosen()) fill(chosen().settings);
    remove.hidden = chosen()?.preset ?? true;
    title.value = remove.hidden ? "" : choice.value;
  };
  const choice = select("protocol", [], { onchange: choose });
  const refresh = async (name = "") => {
    protocols = await api("GET", "/api/protocols");
    offer(choice, [["", "None"], ...protocols.map((each) => [each.name, each.name])]);
    choice.value = name;
    choose();
  };
  const save = async () => {
    const name = title.value.trim();
    if (!name) throw new Error("Give the protocol a name first.");
    await api("POST", "/api/protocols", { name, settings: read() });
    await refresh(name);
    return "The protocol is saved.";
  };
  const erase = () => api("DELETE", `/api/protocols?${new URLSearchParams({ name: choice.value })}`).then(() => refresh());
  const remove = button("Delete protocol", erase, { hidden: true });
  const hint = h("small", "It fills in the form.");
  refresh().catch((error) => (hint.textContent = error.message));
  return [
    h("label.field", h("span", "Protocol"), choice, hint),
    h("div.row.bottom", field("Save these settings as", title), button("Save protocol", save), remove),
  ];
}
