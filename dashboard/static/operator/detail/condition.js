// A headset's contact, link and clock, and what to do about each problem.

import { contactData, contactLegend, contactMap } from "../../charts/contact.js";
import { isSending, stateOf } from "../../core/devices.js";
import { badge, facts, h, setText, show } from "../../core/dom.js";
import { NONE, fixed, percent, sentence } from "../../core/format.js";
import { adviceFor } from "../tile.js";

function figures(device) {
  const { quality, clock, artifacts } = isSending(device) ? device : {};
  return [
    ["Usable signal", percent(quality?.good)],
    ...(artifacts
      ? [
          ["Withheld as artifact", percent(artifacts.movement + artifacts.muscle)],
          ["Tension removed", percent(artifacts.tension)],
          ["Windows with a blink removed", percent(artifacts.blinks)],
        ]
      : []),
    ["Samples lost", percent(clock?.loss, 1)],
    ["Clock uncertainty", fixed(clock?.uncertainty_ms, 1, " ms")],
    ["Baseline", { none: "None", running: "Being taken", set: "Taken" }[device.baseline]],
  ];
}

function particulars({ id, stream, host, source_id: source, profile, rate, channels, clock, quality }) {
  return [
    ["Id", id],
    ["Stream", stream || NONE],
    ["Computer", host || NONE],
    ["Source id", source || NONE],
    ["Profile", profile || NONE],
    ["Rate", fixed(rate, 0, " Hz")],
    ["Channels", String(channels.length)],
    ["Mains hum", quality?.mains_hz ? `${quality.mains_hz} Hz` : "None found"],
    ["Clock offset", fixed(clock?.offset_s, 3, " s")],
    ["Clock drift", fixed(clock?.drift_ppm, 0, " ppm")],
    ["Jitter", fixed(clock?.jitter_ms, 1, " ms")],
  ];
}

export function conditionCard({ device, paint }) {
  const [state, head, advice, numbers, more] = [
    h("div.row"),
    h("div.head"),
    h("ul.advice"),
    h("div"),
    h("div"),
  ];
  const notes = h("p.note");
  const card = h(
    "section.card.stack",
    h("div.row.spread", h("h3", "Contact"), state),
    head,
    h("p.legend", contactLegend()),
    advice,
    numbers,
    notes,
    h("details", h("summary", "Stream and clock"), more),
  );
  paint(card, 500, () => {
    const now = device();
    const signs = ([sign, simulated]) => [simulated && h("span.tag", "Simulated"), badge(...sign)];
    show(state, [stateOf(now.state), now.simulated], signs);
    show(head, contactData(now, isSending(now)), (data) => contactMap(data, true));
    show(advice, adviceFor(now), (texts) => texts.map((text) => h("li", text)));
    setText(notes, now.notes.map(sentence).join(" "));
    show(numbers, figures(now), facts);
    show(more, particulars(now), facts);
  });
  return card;
}
