// One participant in the library: renaming, exporting and erasing them.

import { api, download, path } from "../core/api.js";
import { h } from "../core/dom.js";
import { count } from "../core/format.js";
import { button, form, toast } from "../shell/actions.js";
import { confirmed, openDialog } from "../shell/dialog.js";
import { field } from "../shell/fields.js";

function openRenaming({ id, name }, refresh) {
  const save = async (controls) => {
    await api("PATCH", path`/api/participants/${id}`, { name: controls.name.value });
    dialog.close();
    await refresh();
    return "Renamed.";
  };
  const input = h("input", { name: "name", value: name, required: true, maxlength: 80, autofocus: true });
  const hint = "What is already recorded keeps the old name.";
  const dialog = openDialog(`Rename ${name}`, "small", () =>
    form(".stack", save, field("Name or code", input, hint), h("button.primary", "Save")),
  );
}

async function exportData({ id }) {
  toast("Gathering their data. Long recordings take some minutes.", "idle");
  await download(path`/api/participants/${id}/export`, `participant-${id}.zip`);
  return "Their data are in your downloads.";
}

async function erase({ id, name, recordings }, refresh) {
  const text =
    `Their signal, values and name go from ${count(recordings, "recording")} for good, and so does all else that ` +
    "is kept of them. Everybody else's data stay. Downloads and backups are not reached.";
  if (!(await confirmed(`Erase ${name}?`, text, "Erase"))) return null;
  toast("Erasing. Long recordings take some minutes.", "idle");
  await api("DELETE", path`/api/participants/${id}`, undefined, { patient: true }).finally(refresh);
  return "The participant is erased.";
}

export function participantEntry(person, refresh) {
  const { name, recordings, erasing, problem } = person;
  const small = (text, work, look = "") =>
    button(text, () => work(person, refresh), { class: `compact ${look}`, "aria-label": `${text} ${name}` });
  const warning = problem ?? (erasing && "Their erasure has not finished. If this stays, erase them again.");
  return h(
    "li.stack",
    h(
      "div.row.spread",
      h("div", h("h3", name), h("p.note", count(recordings, "recording"))),
      h(
        "div.row",
        !erasing && [small("Rename", openRenaming), small("Export", exportData)],
        small("Erase", erase, "danger"),
      ),
    ),
    warning && h("p.notice", { "data-tone": "warn" }, warning),
  );
}
