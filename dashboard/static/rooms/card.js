// One room's state and ISC.

import { describe } from "../charts/canvas.js";
import { drawTimeline } from "../charts/timeline.js";
import { now } from "../core/clock.js";
import { badge, h, show } from "../core/dom.js";
import { NONE, duration, fixed, sentence } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { Series } from "../core/series.js";

const SHOWN_S = 300;

const STATES = {
  online: ["good", "Online"],
  silent: ["warn", "Not answering"],
  offline: ["bad", "Offline"],
  unknown: ["idle", "Not known"],
};

const ALERTS = {
  isc_at_chance: "ISC at chance",
  workload_high: "High workload",
  drowsiness_high: "Drowsiness",
  headset_lost: "Headset lost",
};

function seriesOf(recent, column) {
  const series = new Series();
  for (const row of recent) series.add(row[0], row[column]);
  return series;
}

function heading({ room, here, state, recording }) {
  const recorded = recording && h("span.badge.recording", "Recording");
  return [
    h("h2", room),
    here && h("span.tag", "This service"),
    recorded,
    badge(...(STATES[state] ?? STATES.unknown)),
  ];
}

function numbers({ state, isc, n, headsets, streaming }) {
  const online = state === "online";
  const reading = (label, text) => h("div.reading", h("dt", label), h("dd", online ? text : NONE));
  return [
    reading("ISC now", fixed(isc)),
    reading("People counted", fixed(n, 0)),
    reading("Headsets ready", `${streaming} of ${headsets}`),
  ];
}

function remarks({ state, age_s: age, alerts }) {
  if (state !== "online") return age === null ? [] : [h("span.note", `Last heard ${duration(age)} ago.`)];
  return [...new Set(alerts)].map((name) =>
    badge("warn", ALERTS[name] ?? sentence(name.replaceAll("_", " ")).slice(0, -1)),
  );
}

export class RoomCard {
  #heading = h("header.row");
  #numbers = h("dl.readings");
  #remarks = h("div.row");
  #canvas = h("canvas", { role: "img", "aria-label": "ISC over time" });
  #room = null;
  #heard = NaN;
  element = h(
    "section.card.stack",
    this.#heading,
    this.#numbers,
    h("div.chart", this.#canvas),
    this.#remarks,
  );
  remove = whileVisible(this.#canvas, 1000, () => this.#draw());

  update(room) {
    [this.#room, this.#heard] = [room, now()];
    this.element.dataset.state = room.state;
    show(this.#heading, [room.state, room.recording], () => heading(room));
    show(this.#numbers, { ...room, recent: null }, numbers);
    show(this.#remarks, { ...room, recent: null }, remarks);
  }

  /** For when the service itself does not answer. */
  doubt() {
    const { age_s: age } = this.#room;
    this.update({ ...this.#room, state: "unknown", age_s: age === null ? null : age + now() - this.#heard });
  }

  /** A room's times are by its own clock, which may differ from this service's. */
  #draw() {
    const { recent, room, age_s: age, state } = this.#room;
    const end = recent.length ? recent.at(-1)[0] + (age ?? 0) + now() - this.#heard : now();
    const [series, chance] = [seriesOf(recent, 1), seriesOf(recent, 2)];
    drawTimeline(this.#canvas, {
      series,
      chance,
      span: [end - SHOWN_S, end],
      least: [-0.05, 0.15],
      smoothS: 10,
      empty: "No readings",
    });
    describe(this.#canvas, `ISC over the last five minutes in ${room}, which is ${state}`);
  }
}
