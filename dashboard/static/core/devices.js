// Headset states in plain words.

import { compareNames } from "./format.js";

const STATES = {
  starting: ["idle", "Starting"],
  streaming: ["good", "Ready"],
  poor_signal: ["warn", "Poor signal"],
  silent: ["bad", "Silent"],
  lost: ["bad", "Lost"],
  unusable: ["bad", "Unusable"],
  wrong_rate: ["bad", "Wrong rate"],
  no_clock: ["warn", "No clock"],
  excluded: ["idle", "Left out"],
};

const NO_CONTACT = ["flat", "railed", "off_head"];
const LOSS_TO_MENTION = 0.05;

const ARTIFACTS = {
  movement: "Values are withheld: the head or a cable is moving.",
  muscle: "Values are withheld: a muscle is tense.",
};

/** If the person has merely settled differently, a new baseline makes that their usual signal. */
export const artifactAdvice = ({ artifacts }) =>
  ARTIFACTS[artifacts?.now] && `${ARTIFACTS[artifacts.now]} If this lasts at rest, take a new baseline.`;

/** [tone, words] */
export const stateOf = (state) => STATES[state] ?? ["warn", state];

export const isSending = (device) => !["silent", "lost", "unusable"].includes(device.state);

/** Of two statuses, each with its id. */
export const isSameWearer = (one, other) => one.id === other.id && one.handed_over === other.handed_over;

export const hasLoss = (device) => device.clock?.loss >= LOSS_TO_MENTION;

/** Also a headset that serves, but would serve better after a visit. Passing disturbances do not count. */
export function needsAttention(device) {
  if (device.state !== "streaming") return stateOf(device.state)[0] !== "idle";
  const detached = Object.values(device.quality?.channels ?? {}).some((state) => NO_CONTACT.includes(state));
  return detached || hasLoss(device) || !device.named;
}

/** Many senders give every headset the same name. In a status, those get their ids, which differ. */
export function tellApart(devices) {
  const uses = new Map();
  for (const { name } of Object.values(devices)) uses.set(name, (uses.get(name) ?? 0) + 1);
  for (const [id, device] of Object.entries(devices)) {
    if (uses.get(device.name) > 1)
      device.name = device.name === device.stream ? id : `${device.name} (${id})`;
  }
}

/** The devices of a status as a list with their ids, by name. */
export const listed = (devices) =>
  Object.entries(devices)
    .map(([id, device]) => ({ ...device, id }))
    .sort((a, b) => compareNames(a.name, b.name) || compareNames(a.id, b.id));
