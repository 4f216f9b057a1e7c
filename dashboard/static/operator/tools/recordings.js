// Recording: the button, and the offer of a report when one stops.

import { api, path } from "../../core/api.js";
import { now } from "../../core/clock.js";
import { byId, fill, h, setText } from "../../core/dom.js";
import { duration } from "../../core/format.js";
import { button } from "../../shell/actions.js";
import { USES, fetchReport } from "../../shell/reports.js";

async function fetchOwnReport(name) {
  const { use } = await api("GET", path`/api/recordings/${name}`);
  return fetchReport(name, USES[use]?.job);
}

export class Recorder {
  #recording = null;
  element = button(
    "Record",
    () => api("POST", this.#recording ? "/api/recordings/stop" : "/api/recordings"),
    { id: "record" },
  );

  /** Whoever stopped it, the report is offered. One that a restart cut off has a notice of its own. */
  update({ recording = null, interrupted }) {
    if (recording) byId("offer").hidden = true;
    else if (this.#recording && !interrupted?.recording) this.#offerReport(this.#recording.name);
    this.#recording = recording;
    this.element.classList.toggle("danger", Boolean(recording));
    setText(this.element, recording ? `Stop recording ${duration(now() - recording.since)}` : "Record");
  }

  #offerReport(name) {
    const offer = byId("offer");
    const dismiss = button("Not now", () => (offer.hidden = true), { class: "quiet compact" });
    const report = button("Get the report", () => fetchOwnReport(name), { class: "primary compact" });
    const library = h("a.button.compact", { href: "/library" }, "Name it in the library");
    fill(offer, h("span", { role: "status" }, `The recording ${name} has ended.`), report, library, dismiss);
    offer.hidden = false;
  }
}
