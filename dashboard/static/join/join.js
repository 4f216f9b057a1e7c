// Joining with a Muse: connect it, fit it, and go on to one's own page.

import { contactData, contactMap, troubles } from "../charts/contact.js";
import { elapsed } from "../core/clock.js";
import { badge, byId, h, setText, show } from "../core/dom.js";
import { percent, sentence } from "../core/format.js";
import { action } from "../shell/actions.js";
import { Muse, chooseDevice } from "./muse.js";
import { CHANNELS, RATE } from "./packets.js";
import { Uplink } from "./uplink.js";

const FITTED_S = 3;
const LOW_BATTERY = 15;
const NO_HTTPS = "Browsers offer Bluetooth only over HTTPS. Ask the operator to start the service with --https.";
const NO_BLUETOOTH =
  "This browser cannot use Bluetooth. Chrome can, on Android, ChromeOS, Windows and macOS. On an iPad or " +
  "iPhone, open this link in the Bluefy browser, or ask the operator how to send from Mind Monitor.";
const NOT_FOUND = "No Muse was chosen. Switch it on, close any app that uses it, and see that Bluetooth is on.";

/** A value that this browser keeps, where it may. */
function remembered(name, value) {
  try {
    if (value !== undefined) localStorage.setItem(`neurochorus-${name}`, value);
    return localStorage.getItem(`neurochorus-${name}`);
  } catch {
    return value ?? null;
  }
}

function linkState(muse, uplink) {
  if (uplink.problem) return ["bad", sentence(uplink.problem)];
  if (!muse.sending) return ["warn", "Looking for your Muse. Keep it on, and near."];
  return uplink.connected ? ["good", "Connected"] : ["warn", "No Wi-Fi. Your signal is kept, and sent later."];
}

function showFit(device) {
  const contact = device?.quality ? contactData(device, true) : null;
  show(byId("fit-head"), contact, () => contact && contactMap(contact, true));
  const found = contact ? troubles(contact.states) : [];
  const advice = found.map(({ labels, words, remedy }) => `${labels.join(", ")}: ${words}. ${remedy}`);
  const lines = advice.length ? advice : [contact ? "Every sensor has good contact." : "Waiting for the signal…"];
  show(byId("fit-advice"), lines, () => lines.map((line) => h("p", line)));
  return device?.state === "streaming" && !found.length;
}

/** `follow(id, token)` starts the participant's page, which stays out of sight while `body` is joining. */
export function join(page, follow) {
  const key = remembered("sender-key") ?? remembered("sender-key", crypto.randomUUID?.() ?? "-");
  const setStep = (step) => (document.body.dataset.joining = step);
  let [muse, uplink, id, token, fittedSince] = [null, null, null, null, null];

  const introduce = (ownId, ownToken) => {
    if (id && id !== ownId) location.reload();
    token = ownToken;
    if (!id) follow((id = ownId), () => token);
  };
  const connect = async (form) => {
    const device = await chooseDevice().catch(() => Promise.reject(new Error(NOT_FOUND)));
    const name = remembered("seat", form.elements.seat.value.trim());
    const description = { name, source_id: device.name || "Muse", channels: CHANNELS, rate: RATE, key };
    uplink = new Uplink(description, introduce);
    muse = new Muse(device, (frame) => uplink.send(frame));
    setStep("fit");
  };
  const update = () => {
    if (!muse) return;
    const device = page.lost ? null : page.status.devices[id];
    const state = [linkState(muse, uplink), muse.battery === null ? null : Math.round(muse.battery)];
    show(byId("link"), state, ([[tone, words], battery]) => [
      badge(tone, words),
      battery !== null && badge(battery < LOW_BATTERY ? "warn" : "idle", `Battery ${percent(battery / 100)}`),
    ]);
    setText(byId("seat-name"), device?.name ?? remembered("seat") ?? "");
    const fitted = showFit(muse.sending ? device : null);
    if (fittedSince === Infinity) return; // it goes on by itself only once
    fittedSince = fitted ? (fittedSince ?? elapsed()) : null;
    if (fitted && elapsed() > fittedSince + FITTED_S) choose("done");
  };
  const choose = (step) => {
    fittedSince = Infinity;
    setStep(step);
  };

  const obstacle = !isSecureContext ? NO_HTTPS : !navigator.bluetooth && NO_BLUETOOTH;
  setText(byId("obstacle"), obstacle || "");
  byId("obstacle").hidden = !obstacle;
  byId("connect").elements.go.disabled = Boolean(obstacle);
  byId("connect").elements.seat.value = remembered("seat") ?? "";
  byId("connect").addEventListener("submit", action(connect));
  byId("continue").addEventListener("click", () => id && choose("done"));
  byId("refit").addEventListener("click", () => choose("fit"));
  byId("leave").addEventListener("click", () => location.reload());
  addEventListener("pagehide", () => [muse, uplink].forEach((each) => each?.stop()));
  page.keep(() => [muse, uplink].forEach((each) => each?.stop()));
  setInterval(update, 250);
  setStep("connect");
}
