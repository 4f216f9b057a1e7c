// The bar on top of every page: where you are, whether it is live, and whether it is recorded.

import { h, setAttribute, setText, svg } from "../core/dom.js";
import { playback, playbackLink } from "../core/playback.js";

export const PAGES = {
  operator: { path: "/", title: "Operator", roles: ["operator"], playsBack: true },
  classroom: { path: "/classroom", title: "Classroom", roles: ["operator", "viewer"], playsBack: true },
  film: { path: "/film", title: "Film", roles: ["operator"] },
  training: { path: "/training", title: "Training", roles: ["operator"] },
  workload: { path: "/workload", title: "Workload", roles: ["operator"], playsBack: true },
  participant: { path: "/participant", title: "Participant", roles: ["operator", "participant"] },
  library: { path: "/library", title: "Library", roles: ["operator"] },
  rooms: { path: "/rooms", title: "Rooms", roles: ["operator", "viewer"] },
  join: { path: "/join", title: "Join", roles: ["operator", "sender"] },
};

const CONNECTIONS = {
  connecting: ["idle", "Connecting"],
  live: ["good", "Live"],
  playback: ["idle", "Not live"],
  lost: ["bad", "No connection"],
};

const icon = (...shapes) => svg("svg.icon", { viewBox: "0 0 20 20", "aria-hidden": "true" }, shapes);

function themeButton() {
  const label = "Switch between light and dark";
  const toggle = () => dispatchEvent(new Event("toggle-theme"));
  const halfMoon = icon(
    svg("circle", { cx: 10, cy: 10, r: 7 }),
    svg("path.solid", { d: "M10 3a7 7 0 0 1 0 14z" }),
  );
  return h(
    "button.quiet.square",
    { type: "button", "aria-label": label, title: label, onclick: toggle },
    halfMoon,
  );
}

export class Header {
  #room = h("span.room");
  #links = h("nav", { "aria-label": "Pages" });
  #connection = h("span.badge", { id: "connection" });
  #recording = h("span.badge.recording", { id: "recording", hidden: true }, "Recording");
  #simulated = h("span.tag", { id: "simulated", hidden: true }, "Simulated data");

  constructor() {
    const brand = h(
      "span.brand",
      h("img", { src: "/static/icon.svg", alt: "" }),
      h("b", "neurochorus"),
      this.#room,
    );
    const signs = h("div.signs", { role: "status" }, this.#simulated, this.#recording, this.#connection);
    this.element = h("header.bar", brand, this.#links, signs, themeButton());
  }

  showSession({ room, role }, here) {
    setText(this.#room, room);
    const open = Object.entries(PAGES).filter(([name, page]) => page.roles.includes(role) && name !== "join");
    const link = ([name, { path, title, playsBack }]) => {
      const href = () =>
        playback && playsBack ? playbackLink(path, playback.name, playback.span && playback.t) : path;
      const keepCursor = ({ currentTarget }) => (currentTarget.href = href());
      return h("a", { href: href(), onclick: keepCursor, "aria-current": name === here && "page" }, title);
    };
    const shown = open.filter(([name, { playsBack }]) => !playback || playsBack || name === "library");
    const live = playback ? [h("a", { href: PAGES[here].path }, "Back to live")] : [];
    this.#links.replaceChildren(...(open.length > 1 && here !== "join" ? shown.map(link) : []), ...live);
    this.#links.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  }

  showConnection(state) {
    const [tone, text] = CONNECTIONS[state];
    setAttribute(this.#connection, "data-tone", tone);
    setText(this.#connection, text);
  }

  showStatus(status) {
    this.#recording.hidden = !status.recording;
    document.body.toggleAttribute("data-recording", Boolean(status.recording));
    this.#simulated.hidden = !(
      status.simulated || Object.values(status.devices).some((device) => device.simulated)
    );
  }
}
