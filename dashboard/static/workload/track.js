// One trainee's measures through the session, in lanes on a common time axis.

import { describe } from "../charts/canvas.js";
import { drawTimeline, smoothingFor } from "../charts/timeline.js";
import { byId, fill, h, setText } from "../core/dom.js";
import { Feed } from "../core/feed.js";
import { whileVisible } from "../core/frames.js";
import { Series } from "../core/series.js";
import { Reading } from "../shell/reading.js";
import { MEASURES, exceptions, measureHandlers } from "./measures.js";
import { RECENT_S, showRecent } from "./recent.js";

export const smoothing = (span) => Math.max(RECENT_S, smoothingFor(span));

export class Track {
  #series = new Map(MEASURES.map((measure) => [measure, new Series()]));
  #start = null;
  #feed;
  #stop;

  /** It has a feed of its own, so that only this trainee's history is sent. */
  constructor(id, markers, range) {
    const take = (_, measure, t, value, stepS) => {
      this.#series.get(measure).add(t, value, stepS);
      if (value != null) this.#start = Math.min(t, this.#start ?? t);
    };
    this.#feed = new Feed(
      { devices: id, history: 1, every: 0.5 },
      { ...measureHandlers(take), ...markers.handlers },
    );
    const lanes = MEASURES.map((measure) => this.#lane(measure, markers));
    fill(
      byId("lanes"),
      lanes.map(({ element }) => element),
    );
    this.#stop = whileVisible(byId("lanes"), 500, () => {
      const span = range.span(this.#start);
      lanes.forEach(({ paint }) => paint(span));
      const lines = `Lines are means over ${smoothing(span)} s; dashed lines are events.`;
      setText(byId("lanes-note"), `Change from this trainee's baseline, which is 0.${exceptions()} ${lines}`);
    });
  }

  close() {
    this.#feed.close();
    this.#stop();
  }

  #lane(measure, markers) {
    const { title, meaning, format, least, colour, relative } = measure;
    const [series, reading, canvas] = [
      this.#series.get(measure),
      new Reading(title, format),
      h("canvas", { role: "img" }),
    ];
    const labelled = measure === MEASURES[0];
    const paint = (span) => {
      element.hidden = Boolean(measure.optional) && !series.times.length;
      const look = { smoothS: smoothing(span), meanOnly: true, empty: "No readings" };
      if (relative) look.least = [-least, least];
      if (measure.optional) look.least = [0, 1];
      drawTimeline(canvas, { series, span, markers, colour, labelled, ...look });
      showRecent(reading, series);
    };
    describe(canvas, `${title} over time${relative ? ", as change from baseline" : ""}`);
    const element = h(
      "div.lane",
      h("div", h("dl", reading.element), h("p.note", meaning)),
      h("div.chart", canvas),
    );
    return { element, paint };
  }
}
