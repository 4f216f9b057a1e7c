// A run is a recording of one exercise: starting and ending it, and the way to its debrief.

import { api } from "../core/api.js";
import { now } from "../core/clock.js";
import { byId, fill, h, setText, show } from "../core/dom.js";
import { count, duration } from "../core/format.js";
import { playback, playbackLink } from "../core/playback.js";
import { button, form } from "../shell/actions.js";
import { fetchReport } from "../shell/reports.js";

const reportButton = (name) => button("Instructor's report", () => fetchReport(name, "instructor"));

export function showDebrief() {
  const { name, notes } = playback.recording;
  const hint = notes || "Click a track, or an event's time, to go there.";
  fill(byId("run"), h("h2", "Debrief"), h("p.note.written", hint), reportButton(name));
}

export class Run {
  #title = h("input", {
    name: "exercise",
    maxlength: 120,
    autocomplete: "off",
    placeholder: "Name of the exercise",
    "aria-label": "Name of the exercise",
  });
  #state = h("p.note", { role: "status" });
  #clock = h("h2");
  #last = null;

  /** `trainee` is the one chosen, with whom a debrief opens. */
  update({ recording, interrupted, devices }, trainee) {
    if (recording) this.#last = recording.name;
    else if (interrupted?.recording) this.#last = null;
    const sending = Object.values(devices).filter(({ state }) => !["excluded", "lost"].includes(state));
    const lacking = [
      [
        sending.filter(({ participant }) => !participant).length,
        "not seated, so this run is not kept as theirs",
      ],
      [
        sending.filter(({ baseline }) => baseline !== "set").length,
        "without a baseline, so there are no values",
      ],
    ];
    const sentences = lacking
      .filter(([n]) => n)
      .map(([n, what]) => `${count(n, "trainee is", "trainees are")} ${what}.`);
    setText(this.#state, sentences.join(" "));
    setText(this.#clock, recording ? `Run ${duration(now() - recording.since)}` : "Run");
    const debrief = !recording &&
      this.#last && { name: this.#last, participant: devices[trainee]?.participant };
    show(byId("run"), { running: Boolean(recording), debrief }, (state) => this.#controls(state));
  }

  #controls({ running, debrief }) {
    const start = () => api("POST", "/api/recordings", { title: this.#title.value, use: "workload" });
    const end = button("End run", () => api("POST", "/api/recordings/stop"), { class: "danger" });
    const link =
      debrief && playbackLink("/workload", debrief.name, null, { trainee: debrief.participant ?? "" });
    return [
      this.#clock,
      running ? end : form(".row.joined", start, this.#title, h("button.primary", "Start run")),
      this.#state,
      debrief &&
        h("div.row", h("a.button", { href: link }, "Debrief the last run"), reportButton(debrief.name)),
    ];
  }
}
