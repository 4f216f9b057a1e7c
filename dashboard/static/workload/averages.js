// One trainee's averages around each kind of event, as the service gathers them.

import { drawAverage } from "../charts/average.js";
import { rangeOf } from "../charts/axes.js";
import { describe } from "../charts/canvas.js";
import { poll } from "../core/api.js";
import { arrange, byId, h, setText } from "../core/dom.js";
import { count } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { shortLabel } from "../core/markers.js";
import { playback } from "../core/playback.js";
import { mean } from "../core/series.js";
import { MEASURES, exceptions } from "./measures.js";

const POLL_MS = 2000;

/** One scale for all kinds, set by the means. A wide interval is cut off before it flattens them. */
export function sharedRange(curves, least) {
  const sizes = curves
    .flatMap((curve) => curve.mean)
    .filter(Number.isFinite)
    .map(Math.abs);
  const reach = Math.max(least, ...sizes);
  return rangeOf([], [-reach, reach]);
}

/** A curve's mean after its event; null unless half of that time has a value. */
export function meanAfter(curve, lags) {
  const after = curve?.mean.filter((value, at) => lags[at] > 0 && value !== null) ?? [];
  return after.length && 2 * after.length >= lags.filter((lag) => lag > 0).length ? mean(after) : null;
}

const titled = (title, unit) => (unit ? `${title} (${unit})` : title);

const breakable = (path) => path.split("/").map((part, index) => (index ? ["/", h("wbr"), part] : part));

class Kind {
  #count = h("p.note");
  #canvases = MEASURES.map(() => h("canvas", { role: "img", "aria-label": "Average around the event" }));
  #draw = () => {};

  constructor(label) {
    const short = shortLabel(label);
    const figure = (canvas) => h("figure", h("figcaption.note"), h("div.chart", canvas));
    const heading = h("div", h("h3", short), short !== label && h("p.note", breakable(label)), this.#count);
    this.element = h("div.lane.kind", heading, h("div.curves", this.#canvases.map(figure)));
    this.remove = whileVisible(this.element, 1000, () => this.#draw());
  }

  update({ lags, units }, events, curves, ranges) {
    const used = Math.max(0, ...Object.values(curves).flatMap(({ n }) => n));
    setText(this.#count, used < events ? `${used} of ${count(events, "event")}` : count(events, "event"));
    MEASURES.forEach(({ key, title, format, optional }, index) => {
      this.#canvases[index].closest("figure").hidden = Boolean(optional) && !curves[key];
      const after = meanAfter(curves[key], lags);
      const summary = after === null ? titled(title, units[key]) : `${title}: ${format(after)} after`;
      setText(this.element.querySelectorAll("figcaption")[index], summary);
      describe(this.#canvases[index], `${title} around the event`);
    });
    this.#draw = () =>
      MEASURES.forEach(({ key, colour }, index) =>
        drawAverage(this.#canvases[index], lags, curves[key], ranges[index], colour),
      );
  }
}

function noteOn({ averages, pending, reference }, pattern) {
  const waiting = pending ? ` ${count(pending, "event is", "events are")} still being measured.` : "";
  if (!averages.length)
    return (
      (pattern ? "No finished event fits this tag." : "Averages show here after the first event.") + waiting
    );
  const zero = reference === "before" ? "the seconds before the event" : "the baseline";
  const but = reference === "before" ? "" : exceptions();
  return `Mean change from ${zero}, with its 95\u202f% interval from the third event on. The event is at 0 s.${but}${waiting}`;
}

export class Averages {
  #kinds = new Map();
  #stop = () => {};

  /** `pattern` is a HED tag whose descendants are pooled, or empty for every kind by itself. */
  watch(id, pattern) {
    this.close();
    const query = new URLSearchParams({ devices: id, ...(pattern && { pattern }) });
    const onAnswer = (answer) => {
      setText(byId("averages-note"), noteOn(answer, pattern));
      this.#show(answer, id);
    };
    this.#stop = poll(
      `${playback?.url ?? "/api"}/events?${query}`,
      playback ? null : POLL_MS,
      onAnswer,
      (error) => setText(byId("averages-note"), error.message),
    );
  }

  close() {
    this.#stop();
    this.#show({ averages: [] });
  }

  #show(answer, id) {
    const { averages } = answer;
    for (const [label, kind] of this.#kinds) {
      if (averages.some((average) => average.label === label)) continue;
      kind.remove();
      this.#kinds.delete(label);
    }
    const curvesOf = (key) => averages.map(({ devices }) => devices[id]?.[key]).filter(Boolean);
    const ranges = MEASURES.map(({ key, least }) => sharedRange(curvesOf(key), least));
    for (const { label, count: events, devices } of averages) {
      if (!this.#kinds.has(label)) this.#kinds.set(label, new Kind(label));
      this.#kinds.get(label).update(answer, events, devices[id] ?? {}, ranges);
    }
    arrange(
      byId("averages"),
      averages.map(({ label }) => this.#kinds.get(label).element),
    );
  }
}
