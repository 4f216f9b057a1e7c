// The instructor's page: every trainee's present levels, and one trainee's track and event averages.
// With a recording, it is the debrief.

import { artifactAdvice, listed, stateOf } from "../core/devices.js";
import { badge, byId, h, setText, show } from "../core/dom.js";
import { NO_PAST_VALUES } from "../core/feed.js";
import { sentence } from "../core/format.js";
import { Markers } from "../core/markers.js";
import { playback } from "../core/playback.js";
import { fragment } from "../core/token.js";
import { button, form, toast } from "../shell/actions.js";
import { openBaseline } from "../shell/baseline.js";
import { markerPanel } from "../shell/marker-form.js";
import { openPage } from "../shell/page.js";
import { RangeChoice } from "../shell/ranges.js";
import { openSeating } from "../shell/seating.js";
import { Averages } from "./averages.js";
import { showCalibration } from "./calibration.js";
import { EarlierRuns } from "./earlier.js";
import { declareMeasures, measureHandlers } from "./measures.js";
import { Run, showDebrief } from "./run.js";
import { Track } from "./track.js";
import { Trainees } from "./trainees.js";

const page = await openPage("workload");
declareMeasures();
const [markers, range, averages] = [new Markers(), new RangeChoice("Whole session"), new Averages()];
const trainees = new Trainees(byId("trainees"), choose);
const [run, earlier] = playback ? [null, new EarlierRuns()] : [new Run(), null];
let [chosen, handedOver, track, pattern] = [null, null, null, ""];

/** In a debrief, the turn at a headset of a wearer or a participant. */
const turnOf = (wanted) =>
  wanted && playback?.recording.wearers.find(({ id, participant }) => [id, participant].includes(wanted));

function choose(id) {
  [chosen, handedOver] = [id, page.status.devices[id].handed_over];
  history.replaceState(null, "", `#${new URLSearchParams({ trainee: id })}`);
  track?.close();
  track = new Track(id, markers, range);
  refresh();
  showChosen();
}

function advice({ id, name, reason, baseline }) {
  const notice = (tone, ...content) => h("p.notice", { "data-tone": tone }, content);
  if (reason) return notice("warn", sentence(reason));
  if (baseline === "running")
    return notice("idle", "Taking the baseline. The trainee should sit still, with eyes open.");
  if (baseline === "set") return [];
  if (playback) return notice("idle", "At this time the trainee had no baseline, so there are no values.");
  const take = button("Take baseline", () => openBaseline({ id, name }), { class: "primary compact" });
  return notice(
    "idle",
    h("span", "Values are changes from a baseline, and this trainee has none yet."),
    take,
  );
}

function showChosen() {
  const device = page.status.devices[chosen];
  const { name, state, reason, baseline } = device;
  setText(byId("trainee"), name);
  show(byId("trainee-state"), stateOf(state), (sign) => badge(...sign));
  show(byId("advice"), { id: chosen, name, reason, baseline }, advice);
  setText(byId("no-values"), artifactAdvice(device) || sentence(device.workload_reason));
  if (!playback) showCalibration({ id: chosen, name }, device.calibration);
}

function status(message) {
  const list = listed(message.devices);
  byId("empty").hidden = list.length > 0 || Boolean(playback);
  byId("desk").hidden = !list.length;
  if (!list.length) return;
  const find = (wanted) => list.find(({ id, participant }) => wanted && [id, participant].includes(wanted));
  const present = find(chosen);
  if (present && present.handed_over === handedOver) showChosen();
  else
    choose(
      (present ?? find(turnOf(fragment().get("trainee"))?.id) ?? find(fragment().get("trainee")) ?? list[0])
        .id,
    );
  trainees.update(list, chosen);
  run?.update(message, chosen);
}

function refresh() {
  averages.watch(chosen, pattern);
  earlier?.show(chosen).catch((error) => toast(error.message, "bad"));
}

function filterEvents({ tag }) {
  pattern = tag.value.trim();
  averages.watch(chosen, pattern);
}

const tagInput = h("input", {
  name: "tag",
  type: "search",
  placeholder: "HED tag to pool",
  "aria-label": "HED tag to pool",
});
byId("averages-bar").append(form(".row.joined", filterEvents, tagInput, h("button", "Apply")));
byId("preparation").append(
  button("Seating", () => openSeating(page), { class: "compact" }),
  button("Baseline for all", () => openBaseline(), { class: "compact" }),
);
for (const id of playback ? ["preparation", "calibration"] : ["earlier-runs"]) byId(id).hidden = true;
if (playback) {
  showDebrief();
  const { since } = turnOf(fragment().get("trainee")) ?? {};
  if (since > playback.t - 1) playback.seek(since + 1.5);
}
byId("ranges").append(range.element);
byId("marker-panel").append(...markerPanel(markers, ["Task", "Failure", "Radio call"], refresh));
page.connect(
  { since: NO_PAST_VALUES, every: 0.5 },
  { status, ...measureHandlers(trainees.add.bind(trainees)) },
  ({ alert }) => alert !== "isc_at_chance",
);
page.keep(() => track?.close());
page.keep(() => averages.close());
