// Recording: the button, the offer of a report when one stops, and the list.

import { api, path, poll } from "../../core/api.js";
import { now } from "../../core/clock.js";
import { byId, fill, h, setText, show } from "../../core/dom.js";
import { bytes, dateAndTime, duration } from "../../core/format.js";
import { button } from "../../shell/actions.js";
import { confirmed, openDialog } from "../../shell/dialog.js";
import { fetchFile, fetchReport } from "../../shell/reports.js";

const INCOMPLETE = "This recording was cut short or lost some data. What it holds can still be used.";

async function remove(name) {
  if (!(await confirmed("Delete this recording?", `${name} and its report are deleted for good.`, "Delete")))
    return null;
  await api("DELETE", path`/api/recordings/${name}`);
  if (byId("offer").dataset.name === name) byId("offer").hidden = true;
  return "The recording is deleted.";
}

function entry({ name, started, duration_s: seconds, bytes: size, active, complete, files }) {
  const actions = [
    button("Report", () => fetchReport(name)),
    button("Delete", () => remove(name), { class: "danger" }),
  ];
  const about = [name, !active && duration(seconds), !active && bytes(size)].filter(Boolean).join(" · ");
  const fileButton = (file) =>
    button(file, () => fetchFile(name, file), { class: "compact", "aria-label": `Download ${file}` });
  return h(
    "li.stack",
    h(
      "div.row.spread",
      h("div", h("h3", dateAndTime(started)), h("p.note", about)),
      active ? h("span.badge.recording", "Recording") : h("div.row", actions),
    ),
    !active && !complete && h("p.notice", { "data-tone": "warn" }, INCOMPLETE),
    !active && h("div.row.files", h("span.note", "Download"), files.map(fileButton)),
  );
}

export function openRecordings() {
  const list = h("div", { id: "recordings" });
  const render = (recordings) =>
    recordings.length ? h("ul.recordings", recordings.map(entry)) : h("p", "Nothing has been recorded.");
  const onAnswer = (recordings) => {
    // The size of one that runs changes all the time, and redrawing the list would take the focus away.
    const steady = recordings.map((one) => (one.active ? { ...one, duration_s: 0, bytes: 0 } : one));
    show(
      list,
      steady.sort((a, b) => b.started - a.started),
      render,
    );
  };
  openDialog("Recordings", "medium", (keep) => {
    keep(
      poll("/api/recordings", 1000, onAnswer, (error) => show(list, error.message, (text) => h("p", text))),
    );
    return [
      h(
        "p.note",
        "Recordings hold each person's brain signal and name. They stay on this service's computer until you delete them.",
      ),
      list,
    ];
  });
}

export class Recorder {
  #recording = null;
  element = button(
    "Record",
    () => api("POST", this.#recording ? "/api/recordings/stop" : "/api/recordings"),
    { id: "record" },
  );

  /** `recording` is that of the status. Whoever stopped it, the report is offered. */
  update(recording = null) {
    if (recording) byId("offer").hidden = true;
    else if (this.#recording) this.#offerReport(this.#recording.name);
    this.#recording = recording;
    this.element.classList.toggle("danger", Boolean(recording));
    setText(this.element, recording ? `Stop recording ${duration(now() - recording.since)}` : "Record");
  }

  #offerReport(name) {
    const offer = byId("offer");
    const dismiss = button("Not now", () => (offer.hidden = true), { class: "quiet compact" });
    const report = button("Get the report", () => fetchReport(name), { class: "primary compact" });
    fill(offer, h("span", { role: "status" }, `The recording ${name} has ended.`), report, dismiss);
    offer.dataset.name = name;
    offer.hidden = false;
  }
}
