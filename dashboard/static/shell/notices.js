// What needs saying above the page: a lost connection, overload, and the alerts that are active.

import { arrange, h, setText, show } from "../core/dom.js";
import { sentence, timeOfDay } from "../core/format.js";

const MOST_NAMES = 6;

const toneOf = (alert) => (alert === "recording_at_risk" ? "bad" : "warn");

/** One line for each kind of alert: a failed access point loses every headset at once. */
function alertLine([{ text, t }, ...others]) {
  const names = others.slice(0, MOST_NAMES).map(({ name }) => name);
  const rest = others.length > MOST_NAMES ? ` and ${others.length - MOST_NAMES} more` : "";
  const likewise = others.length ? ` The same holds for ${names.join(", ")}${rest}.` : "";
  return [h("span", sentence(text) + likewise), h("time", `since ${timeOfDay(t)}`)];
}

export class Notices {
  element = h("div.notices", { id: "notices", role: "alert", "aria-atomic": "false" });
  #standing = new Map();
  #kinds = new Map();

  /** Shows a notice under `key`, or with no text takes it away. */
  set(key, tone, text) {
    if (!text) this.#standing.delete(key);
    else if (this.#standing.has(key)) setText(this.#standing.get(key), text);
    else this.#standing.set(key, h("p.notice", { "data-tone": tone }, text));
    this.#arrange();
  }

  /** Likewise for one with controls, which `render(data)` makes. */
  offer(key, tone, data, render) {
    if (!data) return this.set(key);
    if (!this.#standing.has(key)) this.#standing.set(key, h("p.notice.offer", { "data-tone": tone }));
    show(this.#standing.get(key), data, render);
    this.#arrange();
  }

  /** `name` is that of the alert's person, if it has one. */
  addAlert({ alert, device, active, text, t }, name) {
    const kind = this.#kinds.get(alert) ?? {
      line: h("p.notice", { "data-tone": toneOf(alert) }),
      active: new Map(),
    };
    if (active) kind.active.set(device, { text, t, name });
    else kind.active.delete(device);
    this.#kinds.set(alert, kind);
    if (kind.active.size) show(kind.line, [...kind.active.values()], alertLine);
    else this.#kinds.delete(alert);
    this.#arrange();
  }

  isActive(alert) {
    return this.#kinds.has(alert);
  }

  /** Those still active come again with the next connection. */
  clearAlerts() {
    this.#kinds.clear();
    this.#arrange();
  }

  #arrange() {
    arrange(this.element, [...this.#standing.values(), ...[...this.#kinds.values()].map(({ line }) => line)]);
  }
}
