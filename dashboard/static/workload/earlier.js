// In a debrief: one trainee's workload in this run, beside that in their earlier ones.

import { elapsedTicks, rangeOf } from "../charts/axes.js";
import { describe } from "../charts/canvas.js";
import { drawTimeline, smoothedValues } from "../charts/timeline.js";
import { api, path } from "../core/api.js";
import { byId, fill, h, setText, table } from "../core/dom.js";
import { dateAndTime } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { Markers, shortLabel } from "../core/markers.js";
import { playback, playbackLink, recordedMessages } from "../core/playback.js";
import { Series, mean } from "../core/series.js";
import { toast } from "../shell/actions.js";
import { checkbox } from "../shell/fields.js";
import { meanAfter } from "./averages.js";
import { MEASURES } from "./measures.js";
import { smoothing } from "./track.js";

const OFFERED = 12;

/** One turn at a headset in one recording, with time counted from its start. */
async function loadRun({ recording, wearer }) {
  const [measure] = MEASURES;
  const start = wearer.since ?? recording.started;
  const length = (wearer.until ?? recording.started + recording.duration_s) - start;
  const [messages, events] = await Promise.all([
    recordedMessages(recording.name, { kinds: [measure.kind, "marker"], devices: wearer.id, every: 1 }),
    api("GET", path`/api/recordings/${recording.name}/events?devices=${wearer.id}`, undefined, {
      patient: true,
    }),
  ]);
  const [series, markers] = [new Series(), new Markers()];
  for (const { kind, t, label, devices } of messages) {
    if (kind !== "marker") series.add(t - start, measure.read(devices[wearer.id]), 1);
    else if (t - start <= length) markers.add({ t: t - start, label });
  }
  const curves = events.averages.map(({ label, devices }) => [label, devices[wearer.id]?.[measure.key]]);
  const after = new Map(
    curves.filter(([, curve]) => curve).map(([label, curve]) => [label, meanAfter(curve, events.lags)]),
  );
  return { series, markers, length, after };
}

const titleOf = ({ recording }) => recording.title || dateAndTime(recording.started);

export class EarlierRuns {
  #turns = [];
  #lanes = [];

  constructor() {
    whileVisible(byId("earlier"), 1000, () => this.#draw());
  }

  async show(id) {
    const { recording } = playback;
    const wearer = recording.wearers.find((one) => one.id === id);
    const turns = (this.#turns = [{ recording, wearer, chosen: true }]);
    const all = wearer?.participant ? await api("GET", "/api/recordings") : [];
    if (turns !== this.#turns) return;
    const earlier = all
      .filter(({ use, active }) => !active && (use ?? "workload") === "workload")
      .flatMap((one) => one.wearers.map((each) => ({ recording: one, wearer: each })))
      .filter((turn) => turn.wearer.participant === wearer.participant)
      .filter((turn) => (turn.wearer.since ?? turn.recording.started) < (wearer.since ?? recording.started))
      .slice(0, OFFERED);
    turns.push(...earlier.map((turn, index) => ({ ...turn, chosen: index === 0 })));
    const choice = (turn) =>
      checkbox([turn.recording.title, dateAndTime(turn.recording.started)].filter(Boolean).join(", "), {
        checked: turn.chosen,
        onchange: ({ target }) => ((turn.chosen = target.checked), this.#lay()),
      });
    fill(byId("earlier-choices"), turns.slice(1).map(choice));
    const none = wearer?.participant
      ? "This trainee has no earlier run."
      : "Nobody was seated at this headset. Say in the library who wore it, and their earlier runs show here.";
    const scale = `${MEASURES[0].title} on one scale, from the start of each run. Each is a change from the baseline of its own day.`;
    setText(byId("earlier-note"), earlier.length ? scale : none);
    await this.#lay();
  }

  async #lay() {
    const shown = () => (this.#turns.length > 1 ? this.#turns.filter(({ chosen }) => chosen) : []);
    const load = async (turn) => (turn.run = await (turn.loading ??= loadRun(turn)));
    await Promise.all(shown().map(load)).catch((error) => toast(error.message, "bad"));
    const turns = shown().filter(({ run }) => run);
    const names = turns.map((turn, index) => (index ? titleOf(turn) : "This run"));
    const { title, format } = MEASURES[0];
    this.#lanes = turns.map(({ run }) => ({ ...run, canvas: h("canvas", { role: "img" }) }));
    const lane = ({ canvas, series }, index) => {
      const { recording, wearer } = turns[index];
      const href = playbackLink("/workload", recording.name, wearer.since && wearer.since + 1, {
        trainee: wearer.id,
      });
      describe(canvas, `${title} in ${names[index]}`);
      const heading = h("h3", index ? h("a", { href }, names[index]) : names[index]);
      const facts = [dateAndTime(recording.started), `Mean ${format(mean(series.between(-Infinity)))}`];
      return h(
        "div.lane",
        h(
          "div",
          heading,
          facts.map((text) => h("p.note", text)),
        ),
        h("div.chart", canvas),
      );
    };
    const kinds = [...new Set(this.#lanes.flatMap(({ after }) => [...after.keys()]))];
    const rows = kinds.map((kind) => [
      shortLabel(kind),
      ...this.#lanes.map(({ after }) => format(after.get(kind))),
    ]);
    fill(
      byId("earlier"),
      this.#lanes.map(lane),
      kinds.length > 0 && table([`${title} after`, ...names], rows, "Events in each run"),
    );
  }

  #draw() {
    const { least: reach, colour } = MEASURES[0];
    const span = [0, Math.max(...this.#lanes.map(({ length }) => length))];
    const smoothS = smoothing(span);
    const values = this.#lanes.flatMap(({ series }) => smoothedValues(series, span, smoothS));
    const look = { span, smoothS, colour, least: rangeOf(values, [-reach, reach]), ticks: elapsedTicks };
    for (const { canvas, series, markers } of this.#lanes)
      drawTimeline(canvas, { series, markers, meanOnly: true, empty: "No readings", ...look });
  }
}
