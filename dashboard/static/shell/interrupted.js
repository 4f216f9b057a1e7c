// What a restart cut off, with an offer to go on.

import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { button } from "./actions.js";

/** `names` are those of the people whose loops were running. */
export function interruptedNotice({ recording, names }) {
  const cut = [
    recording && `the recording ${recording}`,
    names.length && `the feedback of ${names.join(", ")}`,
  ];
  const next = [
    recording && "begins a new recording",
    names.length && "starts the feedback from its baseline",
  ];
  const [what, how] = [cut, next].map((parts) => parts.filter(Boolean).join(" and "));
  const kept = recording ? " What was recorded is in the library." : "";
  return [
    h("span", `The service stopped, which interrupted ${what}.${kept} Going on ${how}.`),
    button("Go on", () => api("POST", "/api/interrupted/resume"), { class: "primary compact" }),
    button("Leave it", () => api("DELETE", "/api/interrupted"), { class: "quiet compact" }),
  ];
}
