// The list of trainees, each with their present levels.

import { isSameWearer, stateOf } from "../core/devices.js";
import { arrange, badge, h, setText, show } from "../core/dom.js";
import { whileVisible } from "../core/frames.js";
import { Series, isStale } from "../core/series.js";
import { Reading } from "../shell/reading.js";
import { isCalibrating } from "./calibration.js";
import { MEASURES } from "./measures.js";
import { RECENT_S, showRecent } from "./recent.js";

/** [tone, words] where something keeps the trainee from having values. */
export function hindrance({ state, baseline, artifacts, calibration }) {
  if (state !== "streaming") return stateOf(state);
  const artifact = { movement: "Moving", muscle: "Tense" }[artifacts?.now];
  if (artifact) return ["warn", artifact];
  if (isCalibrating(calibration)) return ["idle", "Calibrating"];
  return { none: ["idle", "No baseline"], running: ["idle", "Taking baseline"] }[baseline] ?? null;
}

class Row {
  name = h("b");
  sign = h("span");
  series = new Map(MEASURES.map((measure) => [measure, new Series(2 * RECENT_S)]));

  constructor(onChoose) {
    const readings = MEASURES.map(({ title, format }) => new Reading(title, format));
    this.radio = h("input.unseen", { type: "radio", name: "trainee", onchange: onChoose });
    const numbers = h(
      "dl.readings",
      readings.map(({ element }) => element),
    );
    this.element = h("label.trainee", this.radio, h("span.row.spread", this.name, this.sign), numbers);
    const paint = () =>
      MEASURES.forEach((measure, index) => {
        const series = this.series.get(measure);
        readings[index].element.hidden = Boolean(measure.optional) && isStale(series.present[0]);
        showRecent(readings[index], series);
      });
    this.remove = whileVisible(this.element, 1000, paint);
  }
}

export class Trainees {
  #rows = new Map();
  #list;
  #onChoose;

  constructor(list, onChoose) {
    [this.#list, this.#onChoose] = [list, onChoose];
  }

  add(id, measure, t, value) {
    this.#rows.get(id)?.series.get(measure).add(t, value);
  }

  /** `devices` is the status as a list. */
  update(devices, chosen) {
    for (const [id, row] of this.#rows) {
      if (devices.some((device) => isSameWearer(device, row.device))) continue;
      row.remove();
      this.#rows.delete(id);
    }
    for (const device of devices) {
      if (!this.#rows.has(device.id)) this.#rows.set(device.id, new Row(() => this.#onChoose(device.id)));
      const row = this.#rows.get(device.id);
      row.device = device;
      setText(row.name, device.name);
      show(row.sign, hindrance(device), (sign) => sign && badge(...sign));
      row.radio.checked = device.id === chosen;
    }
    arrange(
      this.#list,
      devices.map(({ id }) => this.#rows.get(id).element),
    );
  }
}
