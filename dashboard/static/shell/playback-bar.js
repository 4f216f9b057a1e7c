// The bar that says which recording a page shows, and moves its cursor.

import { h, setAttribute, setText } from "../core/dom.js";
import { dateAndTime, duration, timeOfDay } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { playback } from "../core/playback.js";
import { button } from "./actions.js";
import { select } from "./fields.js";

const SPEEDS = [1, 2, 5, 10].map((speed) => [speed, `${speed}×`]);

export function playbackBar() {
  const { title, started, duration_s: seconds } = playback.recording;
  const toggle = button("Play", () => playback.play(!playback.playing), { class: "primary compact" });
  const cursor = h("input", {
    type: "range",
    max: Math.ceil(seconds),
    "aria-label": "Time in the recording",
    oninput: () => playback.seek(started + cursor.valueAsNumber),
  });
  const speed = select("speed", SPEEDS, {
    class: "compact",
    "aria-label": "Speed",
    onchange: () => playback.play(playback.playing, Number(speed.value)),
  });
  const time = h("time", { id: "cursor" });
  const name = h(
    "span.name",
    h("b", title || dateAndTime(started)),
    title && h("span.note", dateAndTime(started)),
  );
  const bar = h("section.playback", { "aria-label": "Playback" }, name, toggle, cursor, time, speed);
  whileVisible(bar, 100, () => {
    const { t } = playback;
    if (playback.playing && t === playback.span[1]) playback.play(false);
    setText(toggle, playback.playing ? "Pause" : "Play");
    setText(time, `${duration(t - started)} of ${duration(seconds)}`);
    setAttribute(cursor, "aria-valuetext", `${duration(t - started)}, at ${timeOfDay(t)}`);
    cursor.value = t - started;
  });
  return bar;
}
