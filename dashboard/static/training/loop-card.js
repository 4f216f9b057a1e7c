// One running loop: the trained value against its threshold, the rewards, and the inhibits.

import { drawAxes, layOut, rangeOf, timeTicks } from "../charts/axes.js";
import { begin, strokeRuns } from "../charts/canvas.js";
import { stretches } from "../charts/timeline.js";
import { api, path } from "../core/api.js";
import { now } from "../core/clock.js";
import { fill, h, setText } from "../core/dom.js";
import { percent, precise } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { Series } from "../core/series.js";
import { progress, trainsOf } from "../operator/tools/feedback.js";
import { openParticipantLink } from "../operator/tools/links.js";
import { button } from "../shell/actions.js";
import { Reading } from "../shell/reading.js";

const SHOWN_S = 60;

/** The bar is half full at the limit. */
function inhibitRow({ band }, { power, limit }) {
  const known = power !== null && limit !== null;
  const share = known ? power / limit : 0;
  const title = `Inhibit ${band.join(" to ")} Hz`;
  const state = `${precise(power)} of ${precise(limit, "µV²")}${share > 1 ? ", holding back" : ""}`;
  const meter = h("meter", { max: 2, low: 1, high: 1, optimum: 0, value: share, "aria-label": title });
  return h("p.inhibit", h("b", title), meter, h("span", state));
}

export class LoopCard {
  #values = new Series(SHOWN_S);
  #rewards = new Series(SHOWN_S);
  #thresholds = new Series(SHOWN_S);
  #unit = "";
  #readings = [
    new Reading("Value", (value) => precise(value, this.#unit)),
    new Reading("Threshold", (value) => precise(value, this.#unit)),
    new Reading("Rewarded", (share) => percent(share)),
  ];
  #title = h("h2");
  #progress = h("p.note");
  #inhibits = h("div.stack");
  #canvas = h("canvas", { role: "img", "aria-label": "The trained value and its threshold" });

  constructor(id, name) {
    const stop = () => api("DELETE", path`/api/feedback/${id}`).then(() => "The loop has stopped.");
    const actions = h("div.row", button("QR code", () => openParticipantLink({ id, name })), button("Stop", stop));
    const key = [h("span", h("i.line"), "Value"), h("span", h("i.level"), "Threshold")];
    this.name = name;
    this.element = h(
      "article.card.stack",
      h("div.row.spread", this.#title, actions),
      this.#progress,
      h("dl.readings", this.#readings.map(({ element }) => element)),
      h("div.chart", this.#canvas),
      h("p.legend", key, h("span", h("i.rewarded"), "Reward")),
      this.#inhibits,
    );
    this.close = whileVisible(this.element, 200, () => this.#paint());
  }

  /** An entry of a feedback message. */
  add(t, { value, reward, reason }) {
    this.#values.add(t, value);
    this.#rewards.add(t, reward ? 1 : null);
    this.#readings[0].set(t, value, reason);
  }

  /** The loop as the service lists it. */
  update(loop) {
    this.#unit = loop.unit.replace("uV^2", "µV²");
    setText(this.#title, `${this.name}: ${trainsOf(loop)}`);
    setText(this.#progress, progress(loop));
    this.#thresholds.add(now(), loop.phase === "finished" ? null : loop.current_threshold);
    this.#readings[1].set(now(), loop.current_threshold);
    this.#readings[2].set(now(), loop.reward_rate);
    // Without a value, the powers are those of an earlier window.
    const current = (inhibit) => (Number.isFinite(this.#values.last) ? inhibit : { ...inhibit, power: null });
    fill(this.#inhibits, loop.inhibit.map((one, at) => inhibitRow(one, current(loop.current_inhibits[at]))));
  }

  #paint() {
    for (const reading of this.#readings) reading.paint();
    const [surface, span] = [begin(this.#canvas), [now() - SHOWN_S, now()]];
    if (!span.every(Number.isFinite)) return;
    const { pen, em, colours } = surface;
    const lines = [this.#values, this.#thresholds].map((series) => stretches(series, span));
    const plot = layOut(surface, span, rangeOf(lines.flat(2).map(([, value]) => value)));
    drawAxes(surface, plot, timeTicks);
    Object.assign(pen, { fillStyle: colours.series[2], globalAlpha: 0.2 });
    for (const run of stretches(this.#rewards, span)) {
      const [left, right] = [run[0], run.at(-1)].map(([t]) => plot.x(t));
      pen.fillRect(left, plot.top, Math.max(1, right - left), plot.bottom - plot.top);
    }
    lines.forEach((runs, at) => {
      const placed = runs.map((run) => run.map(([t, value]) => [plot.x(t), plot.y(value)]));
      strokeRuns(pen, placed, at ? colours.series[1] : colours.accent, em / 7);
    });
  }
}
