// Every room on the broker, at a glance.

import { poll } from "../core/api.js";
import { arrange, byId, h, setText, show } from "../core/dom.js";
import { compareNames, count, sentence } from "../core/format.js";
import { openPage } from "../shell/page.js";
import { RoomCard } from "./card.js";

const BUS = {
  off: [
    "idle",
    "MQTT is switched off, so other rooms cannot be seen. Start each room's service with --mqtt and the same broker.",
  ],
  connecting: [
    "bad",
    "The MQTT broker cannot be reached, so nothing is known about other rooms. Trying again…",
  ],
};

const page = await openPage("rooms");
const cards = new Map();

function showBus([bus, problem]) {
  if (!BUS[bus] && !problem) return [];
  const [tone, text] = BUS[bus] ?? ["bad", ""];
  return h("p.notice", { "data-tone": tone, role: "status" }, `${text} ${sentence(problem)}`);
}

function showRooms({ bus, problem, rooms }) {
  const names = rooms.map(({ room }) => room).sort(compareNames);
  for (const [name, card] of cards) {
    if (names.includes(name)) continue;
    card.remove();
    cards.delete(name);
  }
  for (const room of rooms) {
    if (!cards.has(room.room)) cards.set(room.room, new RoomCard());
    cards.get(room.room).update(room);
  }
  arrange(
    byId("rooms"),
    names.map((name) => cards.get(name).element),
  );
  const online = rooms.filter(({ state }) => state === "online").length;
  setText(
    byId("summary"),
    rooms.length ? `${online} of ${count(rooms.length, "room")} online` : "No room heard yet",
  );
  show(byId("bus"), [bus, problem], showBus);
}

page.connect({ devices: "" }, {}, () => false);
page.keep(poll("/api/rooms", 1000, showRooms, () => cards.forEach((card) => card.doubt())));
