// What needs saying above the page: a lost connection, overload, and the alerts that are active.

import { arrange, h, setText } from "../core/dom.js";
import { count, sentence, timeOfDay } from "../core/format.js";

// A failed access point loses every headset at once; the page must stay usable then.
const MOST_ALERTS = 3;

export class Notices {
  element = h("div.notices", { id: "notices", role: "alert", "aria-atomic": "false" });
  #standing = new Map();
  #alerts = new Map();
  #more = h("p.notice", { "data-tone": "warn" });

  /** Shows a notice under `key`, or with no text takes it away. */
  set(key, tone, text) {
    if (!text) this.#standing.delete(key);
    else if (this.#standing.has(key)) setText(this.#standing.get(key), text);
    else this.#standing.set(key, h("p.notice", { "data-tone": tone }, text));
    this.#arrange();
  }

  addAlert({ alert, device, active, text, t }) {
    const key = JSON.stringify([alert, device]);
    const note = h("p.notice", { "data-tone": "warn" }, h("span", sentence(text)), h("time", `since ${timeOfDay(t)}`));
    if (active) this.#alerts.set(key, note);
    else this.#alerts.delete(key);
    this.#arrange();
  }

  /** Those still active come again with the next connection. */
  clearAlerts() {
    this.#alerts.clear();
    this.#arrange();
  }

  #arrange() {
    const alerts = [...this.#alerts.values()];
    const shown = alerts.length > MOST_ALERTS ? alerts.slice(1 - MOST_ALERTS) : alerts;
    const hidden = alerts.length - shown.length;
    setText(this.#more, `${count(hidden, "earlier alert is", "earlier alerts are")} still active.`);
    arrange(this.element, [...this.#standing.values(), ...shown, ...(hidden ? [this.#more] : [])]);
  }
}
