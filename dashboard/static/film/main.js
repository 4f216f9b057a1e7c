// The teacher's film: choose it, play it to the class, and go through it afterwards.

import { api } from "../core/api.js";
import { pause } from "../core/clock.js";
import { byId, fill, h, setText, table } from "../core/dom.js";
import { NO_PAST_VALUES } from "../core/feed.js";
import { count, duration, fixed } from "../core/format.js";
import { fragment } from "../core/token.js";
import { action, button, toast } from "../shell/actions.js";
import { numberField } from "../shell/fields.js";
import { openPage } from "../shell/page.js";
import { ensureRecording, stopRecording } from "../shell/recording.js";
import { GENERATED_ID, generateFilm } from "./generated.js";
import { openReview, showingTitle } from "./review.js";
import { Showing } from "./showing.js";
import { openFilm } from "./source.js";

const DELAY_KEY = "neurochorus-display-delay";
// ISC waits this long for late headsets, and the film's last windows belong in the recording.
const LAST_READING_MS = 2000;

const page = await openPage("film");
const video = byId("video");
let [film, showing, reviewed, closeReview] = [null, null, null, null];
let [recorded, startedRecording] = [null, false];

const delay = numberField(
  "Its delay (ms)",
  "delay",
  0,
  { min: 0, max: 1000, onchange: ({ target }) => localStorage.setItem(DELAY_KEY, target.value) },
  "From this computer to the picture or sound. This browser remembers it.",
);
const delayInput = delay.querySelector("input");
try {
  delayInput.value = localStorage.getItem(DELAY_KEY) ?? 0;
} catch {
  // Storage is switched off.
}

function leaveReview() {
  closeReview?.();
  reviewed = closeReview = null;
}

async function load(file, id) {
  try {
    film = await openFilm(video, file, id);
    if (reviewed?.film.id !== film.id) leaveReview();
  } catch (error) {
    film = null;
    throw error;
  } finally {
    update();
  }
}

async function generate() {
  toast("Making the film. This takes some seconds.", "idle");
  await load(await generateFilm(), GENERATED_ID);
  return "The film is ready.";
}

async function play() {
  if (!delayInput.reportValidity()) return;
  leaveReview();
  const about = { title: [...film.name].slice(0, 120).join(""), use: "classroom" };
  const { name, ours } = await ensureRecording(page, about);
  startedRecording = ours;
  if (video.currentTime > 0) {
    video.currentTime = 0;
    await new Promise((resolve) => (video.onseeked = resolve));
  }
  const begun = new Showing(video, delayInput.valueAsNumber);
  await begun.begin(name, film);
  showing = begun;
  update();
  await video.play();
}

async function finish() {
  const ended = showing;
  if (!ended) return;
  showing = null;
  await ended.end();
  if (document.fullscreenElement) await document.exitFullscreen();
  try {
    await pause(LAST_READING_MS);
    if (startedRecording && page.status.recording?.name === ended.recording) await stopRecording();
    await review(ended);
  } finally {
    document.body.removeAttribute("data-showing");
    update();
  }
  if (ended.problem) throw new Error(`The end of the showing is not logged. ${ended.problem}`);
}

async function review({ recording, number }) {
  const all = await listShowings();
  leaveReview();
  const found = all.find((one) => one.recording === recording && one.number === number);
  if (!found) throw new Error("This showing has been deleted.");
  closeReview = await openReview(found, all, () => (film?.id === found.film.id ? video : null));
  reviewed = found;
  update();
  scrollTo(0, 0);
}

async function listShowings() {
  const all = await api("GET", "/api/showings");
  const row = (one) => [one.film.name, showingTitle(one), button("Open", () => review(one))];
  const listed = table(["Film", "Shown", "Response"], all.map(row), "Showings");
  fill(byId("showings"), all.length ? listed : h("p.note", "No film has been shown yet."));
  return all;
}

const picker = h("input", {
  type: "file",
  accept: "video/*,audio/*",
  hidden: true,
  onchange: action(async (input) => {
    const [file] = input.files;
    input.value = "";
    if (file) await load(file);
  }),
});
const choosing = [button("Choose a file", () => picker.click()), button("Use a generated film", generate)];
const start = button("Record and play", play);
const playing = [button("Full screen", () => video.requestFullscreen()), button("Finish", finish)];

function stateOf() {
  const ready = Object.values(page.status.devices).filter(({ state }) => state === "streaming").length;
  const headsets = `${count(ready, "headset")} ready.`;
  if (showing?.problem) return `The film is not being logged. ${showing.problem}`;
  if (showing) return `${headsets} In step with the service to ${fixed(showing.clock.uncertaintyMs, 1)} ms.`;
  if (document.body.hasAttribute("data-showing")) return "Waiting for the last readings…";
  if (reviewed && film?.id !== reviewed.film.id) return "Choose the film's file to see it beside the curve.";
  if (film) return `${headsets} It lasts ${duration(film.duration_s)}.`;
  return `${headsets} Choose a video or a sound file. It stays on this computer.`;
}

function update() {
  if (showing) document.body.setAttribute("data-showing", "");
  const busy = document.body.hasAttribute("data-showing");
  const inView = film && (!reviewed || reviewed.film.id === film.id);
  setText(byId("title"), (reviewed?.film ?? film)?.name ?? "Play a film to the class");
  setText(byId("state"), stateOf());
  video.hidden = !inView;
  for (const one of choosing) one.hidden = busy;
  for (const one of playing) one.hidden = !showing;
  start.hidden = busy || !inView;
  start.classList.toggle("primary", !reviewed);
}

function status({ recording }) {
  // Whoever stops the recording ends the showing.
  if (showing && showing.recording === recorded && recording?.name !== recorded) playing[1].click();
  recorded = recording?.name;
  update();
}

byId("tools").append(...choosing, picker, start, ...playing);
byId("setup").append(h("div.fields", delay));
video.addEventListener("ended", () => playing[1].click());
addEventListener("beforeunload", (event) => showing && event.preventDefault());
// No alert is shown, since the class sees this page and an alert may name a pupil.
page.connect({ since: NO_PAST_VALUES }, { status }, () => false);
update();
const linked = fragment().get("showing");
const opening = linked ? review({ recording: linked, number: 1 }) : listShowings();
opening.catch((error) => toast(error.message, "bad"));
