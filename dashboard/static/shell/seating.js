// Who sits at which headset, for the whole room in one view.

import { api } from "../core/api.js";
import { listed, stateOf } from "../core/devices.js";
import { arrange, badge, h, show } from "../core/dom.js";
import { compareNames, count } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { form } from "./actions.js";
import { openDialog } from "./dialog.js";

const folded = (name) => name.trim().replace(/\s+/g, " ").normalize("NFKC").toLowerCase();

const seatable = async () => (await api("GET", "/api/participants")).filter(({ erasing }) => !erasing);

/** A list from a spreadsheet fills this seat and those after it. */
function pasteDown(event, inputs) {
  const names = event.clipboardData.getData("text").trim().split(/\r?\n/);
  if (names.length < 2) return;
  event.preventDefault();
  const below = inputs.slice(inputs.indexOf(event.target));
  below.forEach((input, index) => (input.value = names[index]?.replaceAll("\t", " ").trim() ?? input.value));
}

/** `typed` holds [device, name] for each seat that was changed. Names that are new become participants. */
async function save(typed) {
  const names = typed.map(([, name]) => name).filter(Boolean);
  const twice = names.find((name, index) => names.findIndex((one) => folded(one) === folded(name)) < index);
  if (twice) throw new Error(`${twice} is given two headsets. If they are two people, add an initial.`);
  const known = await seatable();
  const find = (name) => known.find((one) => folded(one.name) === folded(name));
  const unknown = names.filter((name) => !find(name));
  if (unknown.length) known.push(...(await api("POST", "/api/participants", { names: unknown })));
  const seats = Object.fromEntries(typed.map(([device, name]) => [device, name ? find(name).id : null]));
  await api("PATCH", "/api/seating", { seats });
}

export async function openSeating(page) {
  const names = (await seatable()).map(({ name }) => name).sort(compareNames);
  const [seats, list] = [new Map(), h("div.fields.seats")];
  const inputs = () => [...list.querySelectorAll("input")];
  const seatFor = ({ id, name, participant }) => {
    const input = h("input", {
      value: participant && name,
      list: "known-participants",
      maxlength: 80,
      autocomplete: "off",
      placeholder: "Nobody",
      "aria-label": `Wearer of ${id}`,
      onpaste: (event) => pasteDown(event, inputs()),
    });
    const [title, state] = [participant || name === id ? id : `${name} (${id})`, h("span")];
    return { input, state, element: h("label.field", h("span.row.spread", title, state), input) };
  };
  const update = () => {
    const devices = listed(page.status.devices).sort((a, b) => compareNames(a.id, b.id));
    for (const device of devices) {
      if (!seats.has(device.id)) seats.set(device.id, seatFor(device));
      show(seats.get(device.id).state, stateOf(device.state), (sign) => badge(...sign));
    }
    const none = devices.length ? [] : [h("p", "No headset has been found yet.")];
    arrange(list, [...devices.map(({ id }) => seats.get(id).element), ...none]);
  };
  const submit = async () => {
    const changed = [...seats].filter(([, { input }]) => folded(input.value) !== folded(input.defaultValue));
    await save(changed.map(([id, { input }]) => [id, input.value.trim()]));
    dialog.close();
    return `${count(changed.length, "headset")} handed over.`;
  };
  update();
  const dialog = openDialog("Seating", "medium", (keep) => {
    keep(whileVisible(list, 1000, update));
    return form(
      ".stack",
      submit,
      h("p", "Give each headset its wearer's name or code, or paste a whole list into the first field."),
      list,
      h(
        "datalist",
        { id: "known-participants" },
        names.map((value) => h("option", { value })),
      ),
      h(
        "p.note",
        "A headset that changes hands starts afresh: its baseline, feedback and link end. So seat people first.",
      ),
      h("div", h("button.primary", "Save seating")),
    );
  });
}
