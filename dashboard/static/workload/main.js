// The instructor's page: every trainee's present levels, and one trainee's track and event averages.

import { artifactAdvice, listed, stateOf } from "../core/devices.js";
import { badge, byId, h, setText, show } from "../core/dom.js";
import { NO_PAST_VALUES } from "../core/feed.js";
import { sentence } from "../core/format.js";
import { Markers } from "../core/markers.js";
import { fragment } from "../core/token.js";
import { button, form } from "../shell/actions.js";
import { openBaseline } from "../shell/baseline.js";
import { markerPanel } from "../shell/marker-form.js";
import { openPage } from "../shell/page.js";
import { RangeChoice } from "../shell/ranges.js";
import { Averages } from "./averages.js";
import { showCalibration } from "./calibration.js";
import { declareMeasures, measureHandlers } from "./measures.js";
import { Track } from "./track.js";
import { Trainees } from "./trainees.js";

const page = await openPage("workload");
declareMeasures();
const [markers, range, averages] = [new Markers(), new RangeChoice("Whole session"), new Averages()];
const trainees = new Trainees(byId("trainees"), choose);
let [chosen, track, pattern] = [null, null, ""];

function choose(id) {
  chosen = id;
  history.replaceState(null, "", `#${new URLSearchParams({ trainee: id })}`);
  track?.close();
  track = new Track(id, markers, range);
  averages.watch(id, pattern);
  showChosen();
}

function advice({ id, name, reason, baseline }) {
  const notice = (tone, ...content) => h("p.notice", { "data-tone": tone }, content);
  if (reason) return notice("warn", sentence(reason));
  if (baseline === "running")
    return notice("idle", "Taking the baseline. The trainee should sit still, with eyes open.");
  if (baseline === "set") return [];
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
  showCalibration({ id: chosen, name }, device.calibration);
}

function status({ devices }) {
  const list = listed(devices);
  byId("empty").hidden = list.length > 0;
  byId("desk").hidden = !list.length;
  if (!list.length) return;
  const isListed = (wanted) => list.some(({ id }) => id === wanted);
  if (isListed(chosen)) showChosen();
  else choose([fragment().get("trainee"), list[0].id].find(isListed));
  trainees.update(list, chosen);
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
byId("trainees-bar").append(button("Baseline for all", () => openBaseline(), { class: "compact" }));
byId("ranges").append(range.element);
byId("marker-panel").append(...markerPanel(markers, "Engine failure"));
page.connect(
  { since: NO_PAST_VALUES, every: 0.5 },
  { status, ...measureHandlers(trainees.add.bind(trainees)) },
  ({ alert }) => alert !== "isc_at_chance",
);
page.keep(() => track?.close());
page.keep(() => averages.close());
