// A head map of contact quality: a dot is good, a triangle disturbed, a cross without contact.

import { h, svg } from "../core/dom.js";
import { FEATURES, place } from "./electrodes.js";

const CONTACT = {
  good: ["good", "good", ""],
  loss: ["warn", "samples lost", "Move closer to the receiver or the Wi-Fi."],
  spike: ["warn", "spikes", "Check that the sensor sits firmly."],
  noisy: ["warn", "noisy", "Wet the sensor and move hair from under it."],
  hum: ["warn", "mains hum", "Wet the sensor, and keep away from chargers and cables."],
  muscle: ["warn", "muscle activity", "Ask the person to relax jaw, neck and forehead."],
  flat: ["bad", "flat", "Check that the sensor is in place and connected."],
  railed: ["bad", "out of range", "Reseat the sensor and the reference."],
  off_head: ["bad", "no contact", "Put the headset on, and wet the sensor."],
  bridged: ["bad", "a copy of another", "Dry the hair between the sensors, and check the reference."],
  tiny: ["bad", "too small", "Check the unit and scaling at the sender."],
};
const UNKNOWN = ["idle", "not known", ""];

const contactOf = (state) => CONTACT[state] ?? UNKNOWN;

/** [{labels, words, remedy, tone}] for each kind of trouble among the channels. */
export function troubles(states) {
  return Object.entries(CONTACT)
    .map(([state, [tone, words, remedy]]) => {
      return { tone, words, remedy, labels: Object.keys(states).filter((label) => states[label] === state) };
    })
    .filter(({ tone, labels }) => tone !== "good" && labels.length);
}

function symbol(tone, x, y, r) {
  const attributes = { "data-tone": tone };
  if (tone === "warn")
    return svg("path", { ...attributes, d: `M${x} ${y - 1.3 * r}l${1.3 * r} ${2.3 * r}h${-2.6 * r}z` });
  if (tone !== "bad") return svg("circle", { ...attributes, cx: x, cy: y, r });
  const d = `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
  return svg("path", { ...attributes, d, "stroke-width": 0.8 * r });
}

function inRows(n) {
  const columns = Math.ceil(Math.sqrt(n));
  const rows = Math.ceil(n / columns);
  const step = 1.7 / columns;
  return Array.from({ length: n }, (_, i) => [
    ((i % columns) - (columns - 1) / 2) * step,
    (Math.floor(i / columns) - (rows - 1) / 2) * step,
  ]);
}

/** Below its sensor or above it, whichever is further from the other sensors. */
function labelHeight([x, y], points, radius) {
  const others = points.filter(([px, py]) => px !== x || py !== y);
  const room = (height) =>
    Math.min(0.2, ...others.map(([px, py]) => Math.hypot((px - x) / 1.5, py - height)));
  const [below, above] = [y + radius + 0.075, y - radius - 0.075];
  return room(above) > room(below) ? above : below;
}

/** What `contactMap` draws; it changes seldom, so the map can be kept until it does. */
export function contactData(device, sending) {
  const states = sending ? (device.quality?.channels ?? {}) : {};
  if (!device.named) return { labels: device.channels, states, points: null };
  return { labels: device.channels, states, points: place(device.channels) ?? [] };
}

/** Channels without names are shown in rows, since their places are unknown. */
export function contactMap({ labels, states, points }, withLabels = false) {
  const radius = Math.min(withLabels ? 0.06 : 0.095, 0.42 / Math.sqrt(labels.length));
  const places = points ?? inRows(labels.length);
  const marks = places.map(([x, y], index) => {
    const [tone, words] = contactOf(states[labels[index]]);
    const mark = symbol(tone, x, y, radius);
    mark.append(svg("title", `${labels[index]}: ${words}`));
    if (!withLabels || labels.length > 32) return mark;
    const transform = `translate(${x} ${labelHeight([x, y], places, radius)}) scale(.01)`;
    return [mark, svg("text", { transform }, labels[index])];
  });
  const outline = points
    ? [svg("circle.outline", { r: 1 }), svg("path.features", { d: FEATURES })]
    : svg("rect.outline", { x: -1, y: -1, width: 2, height: 2, rx: 0.25 });
  const good = labels.filter((label) => states[label] === "good").length;
  const summary = Object.keys(states).length
    ? `${good} of ${labels.length} sensors good`
    : "Contact not known";
  return svg(
    "svg.contact",
    { viewBox: "-1.2 -1.22 2.4 2.32", role: "img", "aria-label": summary },
    outline,
    marks,
  );
}

export function contactLegend() {
  const entry = (tone, text) =>
    h(
      "span",
      svg("svg.contact.key", { viewBox: "-1.5 -1.5 3 3", "aria-hidden": "true" }, symbol(tone, 0, 0, 1)),
      text,
    );
  return [entry("good", "Good contact"), entry("warn", "Disturbed"), entry("bad", "No contact")];
}
