// One person's own feedback, for their phone.

import { now } from "../core/clock.js";
import { listed } from "../core/devices.js";
import { byId, h, setAttribute, setText, show } from "../core/dom.js";
import { NO_PAST_VALUES } from "../core/feed.js";
import { duration, percent } from "../core/format.js";
import { fragment } from "../core/token.js";
import { openPage } from "../shell/page.js";
import { Fall, Tone } from "./cues.js";
import { Task } from "./task.js";
import { Participant } from "./view.js";

const BUZZ_MS = [200, 100, 200];

const isJoining = location.pathname === "/join";
const page = await openPage(isJoining ? "join" : "participant");

function choosePerson() {
  const link = ([id, name]) => h("a.button", { href: `#${new URLSearchParams({ device: id })}` }, name);
  const status = ({ devices }) => {
    const people = listed(devices).map(({ id, name }) => [id, name]);
    show(byId("people"), people, () =>
      people.length ? people.map(link) : h("p", "No headset has been found yet."),
    );
  };
  byId("choose").hidden = false;
  page.connect({}, { status }, () => false);
}

/** Returns a function that tells whether the button is on. */
function toggle(id, onSwitch) {
  const isOn = () => byId(id).getAttribute("aria-pressed") === "true";
  byId(id).addEventListener("click", () => {
    byId(id).setAttribute("aria-pressed", !isOn());
    onSwitch(isOn());
  });
  return isOn;
}

function paint({ title, text, level, reward, remainingS }) {
  const orb = byId("orb");
  setText(byId("title"), title);
  setText(byId("text"), text);
  setText(byId("remaining"), remainingS == null ? "" : `${duration(remainingS)} left`);
  orb.style.setProperty("--size", level == null ? 0 : 0.21 + 0.79 * level);
  setAttribute(orb, "data-reward", reward);
  const place = reward ? "past the ring" : "inside the ring";
  setAttribute(
    orb,
    "aria-label",
    level == null ? "No reading" : `Level ${percent(Math.round(10 * level) / 10)}, ${place}`,
  );
}

/** Browsers offer this on HTTPS and on the service's own computer only. */
function keepScreenOn() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

function follow(id, token) {
  const [tone, fall, task] = [new Tone(), new Fall(), new Task()];
  let [person, handedOver] = [new Participant(), null];
  const canVibrate = "vibrate" in navigator;
  const vibrates = toggle("vibration", (on) => on && navigator.vibrate(BUZZ_MS[0]));
  toggle("sound", (on) => tone.switch(on));
  byId("vibration").disabled = !canVibrate;
  const vibration = canVibrate ? "Vibration tells you when it has shrunk." : "This browser cannot vibrate.";
  setText(byId("cues"), `Sound plays while the circle is past the ring. ${vibration}`);

  const update = () => {
    const device = page.status.devices[id];
    if (device && device.handed_over !== handedOver)
      [person, handedOver] = [new Participant(), device.handed_over];
    byId("own").hidden = task.show(page.lost ? null : device?.calibration, now());
    if (byId("own").hidden) return;
    const view = person.view(page.lost, device, now());
    setText(byId("name"), device?.name ?? "");
    paint(view);
    tone.follow(view);
    if (fall.update(view.low, now()) && vibrates()) navigator.vibrate(BUZZ_MS);
  };
  // Feedback is shown as it comes; the timer notices when it stops coming.
  const feedback = ({ t, devices }) => {
    person.addFeedback(t, devices[id]);
    update();
  };
  const isc = (message) => person.addIsc(message, message.devices[id]);
  page.connect({ devices: id, since: NO_PAST_VALUES }, { feedback, isc }, () => false, token);
  setInterval(update, 250);
  byId("own").hidden = false;
  document.addEventListener("visibilitychange", keepScreenOn);
  keepScreenOn();
}

const device = page.session.device ?? fragment().get("device");
if (isJoining) (await import("../join/join.js")).join(page, follow);
else if (device) follow(device);
else choosePerson();
