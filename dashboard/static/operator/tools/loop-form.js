// The form that starts a feedback loop.

import { api } from "../../core/api.js";
import { listed } from "../../core/devices.js";
import { h } from "../../core/dom.js";
import { quantities } from "../../core/quantities.js";
import { form } from "../../shell/actions.js";
import { checkbox, field, numberField, offer, select } from "../../shell/fields.js";
import { bandFields, bandSettings, fillBands, protocolControls } from "./protocol-fields.js";

const BANDS = ["alpha", "theta", "beta", "delta", "gamma"].map((band) => [
  band,
  band[0].toUpperCase() + band.slice(1),
]);
const TITLES = new Map([
  ["isc", "Own ISC with the group"],
  ["lzc", "Complexity (LZc)"],
  ["workload", "Workload index"],
  ["drowsiness", "Drowsiness ratio"],
  ["state", "Trained state (needs a model)"],
]);
// Each of these needs a further choice.
const COMPOSED = [
  ["edges", "A band with edges of your own"],
  ["ratio", "Ratio of two bands"],
  ["coverage", "A microstate's coverage"],
  ["duration", "A microstate's duration"],
];
const THRESHOLDS = [
  ["auto", "Automatic"],
  ["adaptive", "Adapts to a reward rate"],
  ["baseline", "Fixed, from the baseline"],
  ["number", "Fixed, at a number"],
];
const NUMBERS = [
  "peak_hz",
  "baseline_s",
  "window_s",
  "adapt_s",
  "smoothing_s",
  "dwell_s",
  "hysteresis",
  "block_s",
  "rest_s",
  "blocks",
];

const TIMINGS = { usual: [0.2, 0.2, ""], fast: [0.05, 0, 0.5] };
const hasEdges = ({ measure }) => measure.value === "edges";
const isPower = ({ measure }) => ["edges", "ratio", ...BANDS.map(([band]) => band)].includes(measure.value);

/** The controls that apply only to some choices. */
const APPLIES = {
  ...Object.fromEntries(["band", "over", "relative"].map((name) => [name, hasEdges])),
  ...Object.fromEntries(["sites", "any_site", "inhibit", "fast", "window_s"].map((name) => [name, isPower])),
  peak_hz: (controls) => hasEdges(controls) && controls.relative.checked,
  above: ({ measure }) => measure.value === "ratio",
  below: ({ measure }) => measure.value === "ratio",
  letter: ({ measure }) => ["coverage", "duration"].includes(measure.value),
  number: ({ threshold }) => threshold.value === "number",
  target: ({ threshold }) => threshold.value === "adaptive",
  adapt_s: ({ threshold }) => threshold.value === "adaptive",
  rest_s: (controls) => controls.block_s.value !== "",
  blocks: (controls) => controls.block_s.value !== "",
};

const measures = () => [...quantities.map(({ name, title }) => [name, TITLES.get(name) ?? title]), ...COMPOSED];

export const measureTitle = (measure) => new Map(measures()).get(measure) ?? measure.replace(":", " of ");

function measureOf({ measure, above, below, letter }) {
  if (!above.disabled) return `${above.value}/${below.value}`;
  return letter.disabled ? measure.value : `${measure.value}:${letter.value}`;
}

function settingsOf(controls) {
  const { device, direction, threshold, number, target, sham, log } = controls;
  const given = NUMBERS.filter((name) => !controls[name].disabled && controls[name].value !== "");
  return {
    device: device.value,
    ...(!hasEdges(controls) && { measure: measureOf(controls) }),
    ...bandSettings(controls),
    direction: direction.value,
    threshold: number.disabled ? threshold.value : number.valueAsNumber,
    log: log.checked,
    ...Object.fromEntries(given.map((name) => [name, controls[name].valueAsNumber])),
    ...(!target.disabled && { target_rate: target.valueAsNumber / 100 }),
    ...JSON.parse(sham.value),
  };
}

function fillForm(controls, settings) {
  const { measure, band, direction, threshold, target_rate: rate } = settings;
  const [first, second] = measure.split(/[/:]/);
  const isRatio = measure.includes("/");
  controls.measure.value = band ? "edges" : isRatio ? "ratio" : first;
  if (isRatio) [controls.above.value, controls.below.value] = [first, second];
  else if (second) controls.letter.value = second;
  const isRule = typeof threshold === "string";
  [controls.threshold.value, controls.number.value] = isRule ? [threshold, ""] : ["number", threshold];
  [controls.direction.value, controls.target.value] = [direction, Math.round(100 * rate)];
  for (const name of NUMBERS) controls[name].value = settings[name] ?? "";
  for (const name of ["relative", "any_site", "fast", "log"]) controls[name].checked = settings[name];
  fillBands(controls, settings);
  showWhatApplies(controls);
}

const mainFields = (protocol) => [
  field("Person", select("device", [], { required: true }), "Any loop of theirs is replaced."),
  protocol,
  field("Measure", select("measure", measures())),
  field("Band above the line", select("above", [BANDS[1], ...BANDS.filter((band) => band !== BANDS[1])])),
  field("Band below the line", select("below", BANDS)),
  field("Microstate", select("letter", [], { required: true })),
  bandFields(),
  field(
    "Reward when it goes",
    select("direction", [
      ["up", "Up"],
      ["down", "Down"],
    ]),
  ),
  numberField("Baseline (s)", "baseline_s", 30, { min: 0, max: 600 }),
  field("Threshold", select("threshold", THRESHOLDS)),
  numberField(
    "Threshold value",
    "number",
    null,
    { required: true },
    "In the measure's unit: µV² for a band, ms for a duration.",
  ),
  numberField("Time rewarded (%)", "target", 60, { min: 5, max: 95 }),
];

const moreFields = () => [
  numberField("Window (s)", "window_s", null, { min: 0.4, max: 8 }, "Empty: 2 s."),
  numberField("Smoothing (s)", "smoothing_s", 0.2, { min: 0, max: 60 }, "More is steadier, and later."),
  numberField(
    "Dwell time (s)",
    "dwell_s",
    0.2,
    { min: 0, max: 60 },
    "Time past the threshold before a reward.",
  ),
  numberField(
    "Hysteresis",
    "hysteresis",
    0.2,
    { min: 0, max: 3 },
    "How far it must fall back, in baseline spreads.",
  ),
  numberField(
    "Adaptation time (s)",
    "adapt_s",
    30,
    { min: 1, max: 3600 },
    "More moves the threshold more slowly.",
  ),
  numberField("Block length (s)", "block_s", null, { min: 1 }, "Empty: train until stopped."),
  numberField("Rest between blocks (s)", "rest_s", 15, { min: 0, max: 3600 }),
  numberField("Number of blocks", "blocks", null, { min: 1, step: 1 }, "Empty: no limit."),
  field("Sham", select("sham", [], { required: true }), "The participant's page looks the same either way."),
];

function showWhatApplies(controls) {
  for (const [name, applies] of Object.entries(APPLIES)) {
    controls[name].closest("label").hidden = controls[name].disabled = !applies(controls);
  }
}

/** Returns the form, and `update({loops, logs, letters})`, which keeps its choices current. */
export function loopForm(page, preferred) {
  const start = async (controls) => {
    await api("POST", "/api/feedback", settingsOf(controls));
    return "The loop has started.";
  };
  const [protocol, saving] = protocolControls(
    () => settingsOf(controls),
    (settings) => fillForm(controls, settings),
  );
  const element = form(
    ".stack",
    start,
    h("h3", "Start a loop"),
    h("div.fields", mainFields(protocol)),
    h("details", h("summary", "Timing, blocks and sham"), h("div.fields", moreFields())),
    saving,
    h(
      "div.row.spread",
      checkbox("Log every decision to a file", { name: "log" }),
      h("button.primary", "Start loop"),
    ),
  );
  const controls = element.elements;
  const update = ({ loops, logs, letters }) => {
    const nameOf = (id) => page.status.devices[id]?.name ?? id;
    offer(
      controls.device,
      listed(page.status.devices).map(({ id, name }) => [id, name]),
    );
    offer(
      controls.letter,
      [...letters].map((letter) => [letter, letter]),
    );
    offer(controls.sham, [
      ["{}", "No: real feedback"],
      ...loops
        .filter(({ sham }) => !sham)
        .map(({ device }) => [JSON.stringify({ sham_of: device }), `Replay ${nameOf(device)}`]),
      ...logs.map((name) => [JSON.stringify({ sham_log: name }), `Replay the log ${name}`]),
    ]);
  };
  update({ loops: [], logs: [], letters: "ABCD" });
  controls.measure.value = "alpha";
  if (preferred) controls.device.value = preferred;
  controls.fast.addEventListener("change", () => {
    const { smoothing_s: smoothing, dwell_s: dwell, window_s: window, fast } = controls;
    [smoothing.value, dwell.value, window.value] = TIMINGS[fast.checked ? "fast" : "usual"];
  });
  element.addEventListener("input", () => showWhatApplies(controls));
  showWhatApplies(controls);
  return { element, update };
}
