// The library: every recording, and everybody who has taken part.

import { api } from "../core/api.js";
import { byId, h, show } from "../core/dom.js";
import { NO_PAST_VALUES } from "../core/feed.js";
import { compareNames } from "../core/format.js";
import { toast } from "../shell/actions.js";
import { offer, select } from "../shell/fields.js";
import { openPage } from "../shell/page.js";
import { USES } from "../shell/reports.js";
import { participantEntry } from "./participants.js";
import { recordingEntry } from "./recordings.js";

const REFRESH_MS = 15000;
const AT_ONCE = 50;

const page = await openPage("library");
let [recordings, participants, running] = [[], [], undefined];

const search = h("input.compact", {
  type: "search",
  placeholder: "Find",
  "aria-label": "Find by title or notes",
});
const uses = Object.entries(USES).map(([name, { title }]) => [name, title]);
const use = select("use", [["", "Any use"], ...uses], { class: "compact", "aria-label": "Use" });
const person = select("participant", [["", "Anybody"]], { class: "compact", "aria-label": "Participant" });

const tookPart = (id) => (recording) => recording.wearers.some(({ participant }) => participant === id);

function fits(recording) {
  const text = [recording.title, recording.notes, recording.name].join("\n").toLowerCase();
  const usedSo = !use.value || use.value === recording.use;
  return (
    text.includes(search.value.trim().toLowerCase()) &&
    usedSo &&
    (!person.value || tookPart(person.value)(recording))
  );
}

function draw() {
  // The size of one that runs changes all the time, and redrawing the list would take the focus away.
  const found = recordings
    .filter(fits)
    .map((one) => (one.active ? { ...one, duration_s: 0, bytes: 0 } : one));
  show(byId("recordings"), [found, participants, recordings.length, person.value], () => {
    if (!found.length)
      return h("p", recordings.length ? "No recording fits this choice." : "Nothing has been recorded.");
    const entries = found
      .slice(0, AT_ONCE)
      .map((one) => recordingEntry(one, participants, person.value, refresh));
    const rest = found.length - entries.length;
    return [
      h("ul.entries", entries),
      rest > 0 && h("p.note", `${rest} older ones are not shown. Narrow the choice.`),
    ];
  });
  const counted = participants.map((one) => ({
    ...one,
    recordings: recordings.filter(tookPart(one.id)).length,
  }));
  show(byId("participants"), counted, () =>
    counted.length
      ? h(
          "ul.entries",
          counted.map((one) => participantEntry(one, refresh)),
        )
      : h("p", "Nobody yet. Seating, on the operator's page, gives each headset a wearer."),
  );
}

async function refresh() {
  [recordings, participants] = await Promise.all([
    api("GET", "/api/recordings"),
    api("GET", "/api/participants"),
  ]);
  participants.sort((a, b) => compareNames(a.name, b.name));
  offer(person, [["", "Anybody"], ...participants.map(({ id, name }) => [id, name])]);
  if (person.selectedIndex < 0) person.value = "";
  draw();
}

const refreshQuietly = () => refresh().catch((error) => page.lost || toast(error.message, "bad"));

function status({ recording }) {
  const name = recording?.name ?? null;
  // One that has stopped is active until the disk has taken it.
  if (name !== running || recordings.some((one) => one.active && one.name !== name)) refreshQuietly();
  running = name;
}

byId("filters").append(search, use, person);
byId("filters").addEventListener("input", draw);
page.connect(
  { since: NO_PAST_VALUES },
  { status },
  ({ alert }) => alert === "recording_at_risk",
);
const timer = setInterval(() => document.hidden || refreshQuietly(), REFRESH_MS);
page.keep(() => clearInterval(timer));
