// The classroom's wall. It asks the service for group values only, so it cannot show a pupil's.

import { describe } from "../charts/canvas.js";
import { drawScalp } from "../charts/scalp.js";
import { byId, h, setAttribute, setText, show } from "../core/dom.js";
import { fixed, timeOfDay } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { Group } from "../core/group.js";
import { Markers, shortLabel } from "../core/markers.js";
import { button } from "../shell/actions.js";
import { showGroup } from "../shell/group-panel.js";
import { openPage } from "../shell/page.js";
import { findMoments } from "./moments.js";

const page = await openPage("classroom");
const [group, markers] = [new Group(), new Markers()];
let moments = null;

const tag = (high, index) => `${high ? "▲" : "▼"}${index + 1}`;
const lapse = (seconds) => (seconds < 100 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);

function highlights() {
  const marked = (list = [], high) =>
    list.map((moment, index) => ({ ...moment, high, label: tag(high, index) }));
  return [...marked(moments?.most, true), ...marked(moments?.least, false)];
}

function momentEntry(moment, index, high) {
  const marker = markers.before(moment.t);
  const context = marker ? `${lapse(moment.t - marker.t)} after “${shortLabel(marker.label)}”` : "";
  return [tag(high, index), timeOfDay(moment.t), context, fixed(moment.value)];
}

function showMoments(id, high, none) {
  const entries = (moments?.[id] ?? []).map((moment, index) => momentEntry(moment, index, high));
  const line = ([rank, time, context, value]) =>
    h("li", h("b", rank), h("time", time), h("span", context), h("data", value));
  const missing = moments ? none : "These show after about a minute of readings.";
  show(byId(id), entries.length ? entries : missing, () =>
    entries.length ? entries.map(line) : h("li.note", missing),
  );
}

function showVerdict() {
  const { tone, title, text } = group.verdict(page.lost);
  setAttribute(byId("verdict"), "data-verdict", tone);
  setText(byId("verdict").querySelector("h1"), title);
  setText(byId("verdict").querySelector("p"), text);
}

function addPattern(caption, component) {
  const canvas = h("canvas", { role: "img", "aria-label": "Scalp pattern" });
  byId("patterns").append(h("figure", canvas, h("figcaption", caption)));
  whileVisible(canvas, 500, () => {
    const pattern = group.current?.patterns?.[component];
    drawScalp(canvas, group.current?.channels, pattern);
    const sizes = pattern?.map(Math.abs);
    const peak = sizes && group.current.channels[sizes.indexOf(Math.max(...sizes))];
    describe(canvas, peak ? `Scalp pattern, strongest at ${peak}` : "No scalp pattern at present");
  });
}

const toggleFullScreen = () =>
  document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();

page.connect(
  { devices: "" },
  { isc: (message) => group.add(message), ...markers.handlers },
  (alert) => alert.device === null,
);
showGroup(page, group, markers, highlights);
["Main pattern", "Second", "Third"].forEach(addPattern);
if (document.fullscreenEnabled)
  byId("ranges").append(button("Full screen", toggleFullScreen, { class: "compact full-screen" }));
whileVisible(byId("verdict"), 500, showVerdict);
whileVisible(document.querySelector("main"), 2000, () => {
  moments = findMoments(group);
  showMoments("most", true, "No stretch has risen above chance so far.");
  showMoments("least", false, "Nothing stands out from chance so far.");
});
