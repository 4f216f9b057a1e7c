// The grid of headsets, with its filter and search.

import { contactLegend } from "../charts/contact.js";
import { isSameWearer, needsAttention } from "../core/devices.js";
import { arrange, byId, h } from "../core/dom.js";
import { segments } from "../shell/fields.js";
import { Tile } from "./tile.js";

const SEARCH_FROM = 12;

export class Tiles {
  #tiles = new Map();
  #devices = [];
  #wanted = () => true;
  #search = h("input.compact", { type: "search", placeholder: "Find by name", "aria-label": "Find by name" });
  #onOpen;

  constructor(onOpen) {
    this.#onOpen = onOpen;
    const choose = (wanted) => {
      this.#wanted = wanted;
      this.#arrange();
    };
    const choices = [
      [() => true, "All"],
      [needsAttention, "Need attention"],
    ];
    this.#search.addEventListener("input", () => this.#arrange());
    byId("filters").append(segments("Headsets shown", "filter", choices, choose), this.#search);
    const letters = [..."ABCD"].map((letter) => h("i.letter", { "data-letter": letter }, letter));
    byId("tile-legend").append(...contactLegend(), h("span", letters, "Microstates"));
  }

  /** A feed handler that calls `take(tile, t, entry, message)` for each headset of a message. */
  each(take) {
    return (message) => {
      const { t, devices } = message;
      for (const id in devices) if (this.#tiles.has(id)) take(this.#tiles.get(id), t, devices[id], message);
    };
  }

  /** `devices` is the status as a list. */
  update(devices) {
    for (const [id, tile] of this.#tiles) {
      if (devices.some((device) => isSameWearer(device, tile.device))) continue;
      tile.remove();
      this.#tiles.delete(id);
    }
    for (const device of devices) {
      if (!this.#tiles.has(device.id))
        this.#tiles.set(device.id, new Tile(device.id, () => this.#onOpen(device.id)));
      this.#tiles.get(device.id).update(device);
    }
    this.#devices = devices;
    this.#search.hidden = devices.length < SEARCH_FROM && !this.#search.value;
    this.#arrange();
  }

  #arrange() {
    const text = this.#search.value.trim().toLowerCase();
    const shown = this.#devices.filter(
      (device) => this.#wanted(device) && device.name.toLowerCase().includes(text),
    );
    arrange(
      byId("tiles"),
      shown.map(({ id }) => this.#tiles.get(id).element),
    );
    byId("no-match").hidden = shown.length > 0;
  }
}
