// The operator's page: who is ready, how the group is doing, and every control.

import { listed, needsAttention } from "../core/devices.js";
import { byId, h, setText, show, table } from "../core/dom.js";
import { Feed, NO_PAST_VALUES } from "../core/feed.js";
import { count, sentence } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { Group } from "../core/group.js";
import { Markers } from "../core/markers.js";
import { playback } from "../core/playback.js";
import { button } from "../shell/actions.js";
import { openBaseline } from "../shell/baseline.js";
import { showGroup } from "../shell/group-panel.js";
import { markerPanel } from "../shell/marker-form.js";
import { openPage } from "../shell/page.js";
import { openSeating } from "../shell/seating.js";
import { openDetail } from "./detail/dialog.js";
import { Tiles } from "./tiles.js";
import { headsetChoices, openAddHeadset } from "./tools/add-headset.js";
import { openFeedback } from "./tools/feedback.js";
import { openLinks } from "./tools/links.js";
import { openMaps } from "./tools/maps.js";
import { openPairs } from "./tools/pairs.js";
import { Recorder } from "./tools/recordings.js";

const page = await openPage("operator");
const [group, markers, recorder] = [new Group(), new Markers(), new Recorder()];
const tiles = new Tiles((id) => openDetail(page, id, markers));

function readiness(devices) {
  const included = devices.filter(({ state }) => state !== "excluded");
  const ready = included.filter(({ state }) => state === "streaming").length;
  const [troubled, leftOut] = [devices.filter(needsAttention).length, devices.length - included.length];
  const others = [
    troubled && count(troubled, "needs attention", "need attention"),
    leftOut && `${leftOut} left out`,
  ];
  return [
    devices.length ? `${ready} of ${count(included.length, "headset")} ready` : "No headset yet",
    others.filter(Boolean).join(", "),
  ];
}

function showIgnored(ignored) {
  const [summary, body] = byId("ignored").children;
  byId("ignored").hidden = !ignored.length;
  setText(summary, `${count(ignored.length, "other stream")} seen, and not taken as a headset`);
  const rows = ignored.map(({ stream, host, reason }) => [stream, host, sentence(reason)]);
  show(body, rows, () => table(["Stream", "Computer", "Why"], rows, "Other streams"));
}

function status(message) {
  const devices = listed(message.devices);
  show(byId("readiness"), readiness(devices), ([main, rest]) => [main, " ", h("small", rest)]);
  byId("empty").hidden = devices.length > 0 || Boolean(playback);
  byId("headsets").hidden = !devices.length;
  byId("overview").hidden = !devices.length && group.start === null;
  tiles.update(devices);
  recorder.update(message);
  showIgnored(message.ignored);
}

byId("tools").hidden = Boolean(playback);
byId("tools").append(
  button("Add a headset", () => openAddHeadset()),
  button("Seating", () => openSeating(page)),
  button("Baseline", () => openBaseline()),
  button("Feedback", () => openFeedback(page)),
  button("Maps and filters", () => openMaps(group)),
  button("Pairs", () => openPairs(page)),
  button("Links", () => openLinks(page)),
  recorder.element,
);
byId("choices").append(headsetChoices(openAddHeadset));
byId("marker-panel").append(...markerPanel(markers, ["Start", "Question", "Interruption"]));
showGroup(page, group, markers);
whileVisible(byId("verdict"), 500, () => {
  const { title, text } = group.verdict(page.lost);
  show(byId("verdict"), [title, text], () => [h("b", title), h("span.note", text)]);
});

// Two feeds, so that the lesson's history comes without every person's share of it.
const lesson = new Feed(
  { devices: "", history: 1 },
  { isc: (message) => group.add(message), ...markers.handlers },
);
page.keep(() => lesson.close());
page.connect(
  { since: NO_PAST_VALUES, every: 0.2 },
  {
    status,
    lzc: tiles.each((tile, t, { lzc, reason }) => tile.lzc.set(t, lzc, reason)),
    isc: tiles.each((tile, t, { isc, reason }) => tile.isc.set(t, isc, reason)),
    microstates: tiles.each((tile, t, entry) => tile.addMicrostates(t, entry)),
    state: tiles.each((tile, t, entry, { condition }) => tile.addTrainedState(t, entry, condition)),
    feedback: tiles.each((tile, t, entry) => (tile.feedback = { t, entry })),
  },
);
