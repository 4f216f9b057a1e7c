// Links and QR codes for participants and the projector, and withdrawing them.

import { api, path, poll } from "../../core/api.js";
import { h, show, table } from "../../core/dom.js";
import { sentence, timeOfDay } from "../../core/format.js";
import { button } from "../../shell/actions.js";
import { openDialog } from "../../shell/dialog.js";

const withdraw = (id) => api("DELETE", path`/api/tokens/${id}`).then(() => "The link no longer works.");

/** A link with its QR code. `onWithdrawn` is called once it no longer works. */
export function linkView(purpose, { id, url, qr, note }, onWithdrawn) {
  const address = h("input", {
    readonly: true,
    value: url,
    "aria-label": "Link",
    onfocus: () => address.select(),
  });
  const end = () => withdraw(id).then((words) => (onWithdrawn(), words));
  return [
    h("img.qr", { src: qr, alt: "QR code of the link" }),
    h("p", purpose),
    note && h("p.notice", { "data-tone": "warn" }, sentence(note)),
    address,
    h(
      "div.row",
      h("a.button", { href: url, target: "_blank", rel: "noopener" }, "Open in a new tab"),
      button("Withdraw link", end, { class: "danger" }),
    ),
  ];
}

function openLink(title, purpose, link) {
  const dialog = openDialog(title, "small", () => linkView(purpose, link, () => dialog.close()));
}

export async function openParticipantLink({ id, name }) {
  const purpose = "It opens this person's own feedback, and nothing else. Show it to them alone.";
  openLink(`Page for ${name}`, purpose, await api("POST", path`/api/devices/${id}/link`));
}

async function openViewerLink() {
  const purpose = "It opens the classroom page, with group values only, and can change nothing.";
  openLink("Link for a projector", purpose, await api("POST", "/api/viewer/link"));
}

export function openLinks(page) {
  const list = h("div");
  const holder = ({ role, device }) =>
    ({ viewer: "Projector", sender: "Joining with a headset" })[role] ??
    page.status.devices[device]?.name ??
    device;
  const row = (link) => [
    holder(link),
    timeOfDay(link.created, false),
    String(link.clients),
    button("Withdraw", () => withdraw(link.id)),
  ];
  const render = (links) =>
    links.length
      ? table(["For", "Made at", "Pages open", "Link"], links.map(row), "Links")
      : h("p.note", "No link has been made.");
  openDialog("Links", "medium", (keep) => {
    keep(
      poll("/api/tokens", 1000, (links) =>
        show(
          list,
          links.filter(({ role }) => role !== "operator"),
          render,
        ),
      ),
    );
    return [
      h(
        "p",
        "Whoever has a link can use it until you withdraw it, also after a restart. A person's own QR code is in " +
          "their headset's details; it ends when the headset is handed over, or at a restart on a later day.",
      ),
      h("div", button("Link for a projector", openViewerLink, { class: "primary" })),
      list,
    ];
  });
}
