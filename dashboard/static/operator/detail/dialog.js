// Everything about one headset. Its feed is its own, so traces are sent only while it is open.

import { isSameWearer } from "../../core/devices.js";
import { h, setText } from "../../core/dom.js";
import { Feed } from "../../core/feed.js";
import { whileVisible } from "../../core/frames.js";
import { playback } from "../../core/playback.js";
import { openDialog } from "../../shell/dialog.js";
import { conditionCard } from "./condition.js";
import { connectivityCard } from "./connectivity.js";
import { courseCards } from "./course.js";
import { microstatesCard } from "./microstates.js";
import { settingsCard } from "./settings.js";
import { signalCards } from "./signal.js";

export function openDetail(page, id, markers) {
  let last = page.status.devices[id];
  /** The newest status of this headset, or its last if the service has forgotten it. */
  const device = () => ({ ...(last = page.status.devices[id] ?? { ...last, state: "lost" }), id });
  const first = device();

  const dialog = openDialog(device().name, "large", (keep) => {
    const context = { id, device, markers, paint: (...view) => keep(whileVisible(...view)), keep };
    const [signal, course, microstates] = [
      signalCards(context),
      courseCards(context),
      microstatesCard(context),
    ];
    // A recording has no traces, and what can be switched or set belongs to the live room.
    const connectivity = playback ? { add() {} } : connectivityCard(context);
    const own = (take) => (message, stepS) =>
      message.devices[id] && take(message.t, message.devices[id], stepS, message);
    const feed = new Feed(
      { devices: id, traces: id, history: 1 },
      {
        traces: own(signal.addTraces),
        ...Object.fromEntries(course.adders.map(([kind, add]) => [kind, own(add)])),
        microstates: own(microstates.add),
        connectivity: own(connectivity.add),
      },
    );
    keep(() => feed.close());
    return h(
      "div.detail",
      h("div.side", conditionCard(context), !playback && settingsCard(context, page)),
      h(
        "div.measures",
        !playback && signal.elements,
        course.elements,
        microstates.element,
        connectivity.element,
      ),
    );
  });
  const title = dialog.querySelector("h2");
  dialog.addEventListener(
    "close",
    whileVisible(title, 500, () =>
      isSameWearer(device(), first) ? setText(title, device().name) : dialog.close(),
    ),
  );
}
