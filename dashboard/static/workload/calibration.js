// Calibrating a trainee's own model, and saving and loading it.
import { api, path } from "../core/api.js";
import { now } from "../core/clock.js";
import { byId, setText, show } from "../core/dom.js";
import { duration } from "../core/format.js";
import { openParticipantLink } from "../operator/tools/links.js";
import { button } from "../shell/actions.js";
import { confirmed } from "../shell/dialog.js";
import { fileButtons } from "../shell/files.js";

const PHASES = {
  none:
    "A model learns what effort looks like in this trainee. Our task takes 5 minutes, on the trainee's own " +
    "screen. Or mark at least four easy and four hard stretches of your exercise, in turn.",
  baseline: "Resting baseline. The trainee should sit still, with eyes open.",
  easy: "An easy block is running.",
  hard: "A hard block is running.",
  pause: "Mark what begins now. Each stretch should last 15 s or more.",
  fitting: "Fitting the model, and checking it…",
};

export const isCalibrating = (calibration) => Object.hasOwn(PHASES, calibration?.phase);

function actions({ person, phase, guided, usable }) {
  const url = path`/api/devices/${person.id}/calibration`;
  const [save, ...load] = fileButtons("model", path`/api/devices/${person.id}/model/file`, `model-${person.id}`);
  const screen = button("Trainee's screen", () => openParticipantLink(person));
  const sure = () => confirmed("Drop this model?", "Unless it is saved, it cannot be brought back.", "Drop it");
  const unlessKept = (work) => async () => (!usable || (await sure())) && work();
  if (!isCalibrating({ phase }) || phase === "none") {
    const start = (withTask) => unlessKept(() => api("POST", url, { guided: withTask }));
    return [
      button("Calibrate with our task", start(true), { class: usable ? "" : "primary" }),
      button("Mark my own exercise", start(false)),
      screen,
      usable && save,
      load,
      usable &&
        button(
          "Drop model",
          unlessKept(() => api("DELETE", url)),
        ),
    ];
  }
  const mark = (text, next) =>
    button(text, () => api("PATCH", url, { phase: next }), { "aria-pressed": String(phase === next) });
  const marks = [mark("Easy", "easy"), mark("Hard", "hard"), mark("Neither", "pause")];
  const finish = button("Finish", () => api("POST", `${url}/finish`));
  const marking = !guided && !["baseline", "fitting"].includes(phase);
  return [marking && [marks, finish], guided && screen, button("Cancel", () => api("DELETE", url))];
}

function progress({ phase, guided, until, easy, hard, remaining_s: remaining }) {
  if (!isCalibrating({ phase }) || ["none", "fitting"].includes(phase)) return "";
  const left = guided ? remaining : until && until - now();
  return `${easy} easy and ${hard} hard so far.${left ? ` ${duration(left)} left.` : ""}`;
}

/** `person` is {id, name}, and `calibration` their part of the status. */
export function showCalibration(person, calibration) {
  const current = calibration ?? { phase: "none" };
  const { phase, guided, usable, text } = current;
  setText(byId("calibration-text"), text || PHASES[phase]);
  setText(byId("calibration-time"), progress(current));
  show(byId("calibration-actions"), { person, phase, guided, usable }, actions);
}
