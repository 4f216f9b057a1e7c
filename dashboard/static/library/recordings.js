// One recording in the library, and what can be done with it.

import { api, path } from "../core/api.js";
import { h } from "../core/dom.js";
import { bytes, compareNames, dateAndTime, duration, timeOfDay } from "../core/format.js";
import { playbackLink } from "../core/playback.js";
import { button, form, toast } from "../shell/actions.js";
import { confirmed, openDialog } from "../shell/dialog.js";
import { field, select } from "../shell/fields.js";
import { USES, fetchFile, fetchReport } from "../shell/reports.js";

const INCOMPLETE = "This recording was cut short or lost some data. What it holds can still be used.";
const MOST_NAMES = 12;

async function fetchTables(name) {
  toast("Making the tables. A long recording takes some minutes.", "idle");
  await api("POST", path`/api/recordings/${name}/tables`, undefined, { patient: true });
  await fetchFile(name, "tables.zip");
  return "The tables are in your downloads.";
}

async function remove({ name, title }, refresh) {
  const text = `${title || name} and its reports are deleted for good.`;
  if (!(await confirmed("Delete this recording?", text, "Delete"))) return null;
  await api("DELETE", path`/api/recordings/${name}`);
  await refresh();
  return "The recording is deleted.";
}

function chosen(control, value) {
  control.value = value ?? "";
  return control;
}

function openEditor(recording, participants, refresh) {
  const people = [["", "Not known"], ...participants.map(({ id, name }) => [id, name])];
  const unseated = recording.wearers
    .filter(({ seated }) => !seated)
    .map((wearer) => ({ ...wearer, choice: chosen(select("wearer", people), wearer.participant) }));
  const save = async ({ heading, use, notes }) => {
    await api("PATCH", path`/api/recordings/${recording.name}`, {
      title: heading.value,
      use: use.value || null,
      notes: notes.value,
      participants: Object.fromEntries(unseated.map(({ id, choice }) => [id, choice.value || null])),
    });
    dialog.close();
    await refresh();
    return "Saved.";
  };
  const uses = [["", "Not said"], ...Object.entries(USES).map(([name, { title }]) => [name, title])];
  const who = ({ device, since, until, choice }) =>
    field(
      `${device}${since ? ` from ${timeOfDay(since)}` : ""}${until ? ` until ${timeOfDay(until)}` : ""}`,
      choice,
    );
  const dialog = openDialog(dateAndTime(recording.started), "medium", () =>
    form(
      ".stack",
      save,
      field(
        "Title",
        h("input", { name: "heading", value: recording.title, maxlength: 120, autofocus: true }),
      ),
      field("Use", chosen(select("use", uses), recording.use)),
      field("Notes", h("textarea", { name: "notes", rows: 4, maxlength: 10000 }, recording.notes)),
      unseated.length > 0 &&
        participants.length > 0 && [h("h3", "Who wore these?"), h("div.fields", unseated.map(who))],
      h("div", h("button.primary", "Save")),
    ),
  );
}

function downloads({ name, use, files }) {
  const others = Object.entries(USES).filter(([other]) => other !== use);
  const small = (text, work, more) => button(text, work, { class: "compact", ...more });
  return h(
    "details",
    h("summary", "Other reports, and files"),
    h(
      "div.row.files",
      use && small("Full report", () => fetchReport(name)),
      others.map(([, { job, report }]) => small(report, () => fetchReport(name, job))),
      files.map((file) => small(file, () => fetchFile(name, file), { "aria-label": `Download ${file}` })),
    ),
  );
}

/** `wanted` is the participant with whom it opens, if any. */
export function recordingEntry(recording, participants, wanted, refresh) {
  const { name, title, notes, started, wearers, active, complete, problem } = recording;
  const use = USES[recording.use];
  const nameOf = (wearer) => participants.find(({ id }) => id === wearer.participant)?.name ?? wearer.id;
  const names = [...new Set(wearers.map(nameOf))].sort(compareNames);
  const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
  const size = active ? [] : [duration(recording.duration_s), bytes(recording.bytes)];
  const about = [title && dateAndTime(started), use?.title, ...size].filter(Boolean).join(" · ");
  const href = playbackLink(use?.page ?? "/", name, null, wanted && { trainee: wanted });
  const edit = button("Edit", () => openEditor(recording, participants, refresh));
  const actions = [
    h("a.button", { href }, "Open"),
    recording.files.includes("showing-1.jsonl") && h("a.button", { href: path`/film#showing=${name}` }, "Film"),
    button(use?.report ?? "Full report", () => fetchReport(name, use?.job)),
    button("Tables (CSV)", () => fetchTables(name)),
    edit,
    button("Delete", () => remove(recording, refresh), { class: "danger" }),
  ];
  const warning = problem ?? (!active && !complete && INCOMPLETE);
  return h(
    "li.stack",
    h(
      "div.row.spread",
      h("div", h("h3", title || dateAndTime(started)), h("p.note", about)),
      h("div.row", active ? [h("span.badge.recording", "Recording"), edit] : actions),
    ),
    names.length > 0 && h("p", names.slice(0, MOST_NAMES).join(", ") + more),
    notes !== "" && h("p.note.written", notes),
    warning && h("p.notice", { "data-tone": "warn" }, warning),
    !active && downloads(recording),
  );
}
