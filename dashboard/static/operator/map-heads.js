// Microstate maps as heads, and how well a montage tells them apart.

import { drawScalp } from "../charts/scalp.js";
import { h } from "../core/dom.js";
import { fixed, sentence } from "../core/format.js";

export const letterKey = (letter) => h("i.letter", { "data-letter": letter }, letter);

export function mapHeads({ maps, separability, reason }) {
  if (!maps) return h("p.note", sentence(reason));
  const head = (letter) =>
    h(
      "figure",
      h("canvas", { role: "img", "aria-label": `Map ${letter}` }),
      h("figcaption", letterKey(letter)),
    );
  const likeness =
    separability &&
    `The most alike are ${[...separability.pair].join(" and ")}, with a correlation of ${fixed(separability.correlation)}.`;
  return [h("div.heads", Object.keys(maps).map(head)), h("p.note", sentence(separability?.note) || likeness)];
}

/** Draws on the canvases that `mapHeads` put into `element`. */
export function paintMapHeads(element, { maps, channels }) {
  const canvases = element.querySelectorAll("canvas");
  Object.values(maps ?? {}).forEach((values, index) => drawScalp(canvases[index], channels, values));
}
