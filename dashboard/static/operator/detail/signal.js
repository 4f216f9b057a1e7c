// A headset's live traces and spectrum.

import { describe } from "../../charts/canvas.js";
import { TRACE_S, Traces, drawSpectrum } from "../../charts/traces.js";
import { h } from "../../core/dom.js";
import { isStale } from "../../core/series.js";
import { segments } from "../../shell/fields.js";

const SCALES = [50, 100, 300].map((microvolts) => [microvolts, `${microvolts} µV`]);

export function signalCards({ paint }) {
  const traces = new Traces();
  const [lines, curve] = ["traces", "spectrum"].map((id) => h("canvas", { id, role: "img" }));
  let microvolts = SCALES[0][0];
  let spectrum = { t: -Infinity };

  paint(lines, 80, () => {
    lines.parentElement.style.setProperty("--channels", traces.channels.length);
    traces.draw(lines, microvolts);
    describe(
      lines,
      traces.channels.length ? `Live signal of ${traces.channels.length} channels` : "No signal",
    );
  });
  paint(curve, 500, () => {
    const current = !isStale(spectrum.t);
    drawSpectrum(curve, current ? spectrum.levels : null);
    describe(curve, current ? "Spectrum from 0.5 to 45 Hz" : "No spectrum at present");
  });

  const scale = segments("Distance between lines", "scale", SCALES, (value) => (microvolts = value));
  const card = (classes, title, note, canvas, control) =>
    h(
      `section.card.stack${classes}`,
      h("div.row.spread", h("h3", title, h("span.note", note)), control),
      h("div.chart", canvas),
    );
  return {
    elements: [
      card(".signal", "Signal", `Last ${TRACE_S} s; spoilt stretches are blank`, lines, scale),
      card("", "Spectrum", "dB", curve),
    ],
    addTraces(t, entry) {
      traces.add(t, entry);
      if (entry.spectrum) spectrum = { t, levels: entry.spectrum };
    },
  };
}
