// The researcher's page: the loops as they run, each participant's course, and blinded studies.

import { api, poll } from "../core/api.js";
import { listed } from "../core/devices.js";
import { arrange, byId, setText } from "../core/dom.js";
import { NO_PAST_VALUES } from "../core/feed.js";
import { openFeedback } from "../operator/tools/feedback.js";
import { button, toast } from "../shell/actions.js";
import { openPage } from "../shell/page.js";
import { ensureRecording, stopRecording } from "../shell/recording.js";
import { openSeating } from "../shell/seating.js";
import { Course } from "./course.js";
import { LoopCard } from "./loop-card.js";
import { studiesPanel } from "./studies.js";

const page = await openPage("training");
const [cards, course] = [new Map(), new Course()];
const known = { studies: [], names: {} };
let stage = null;

const record = () => ensureRecording(page, { use: "neurofeedback" });
const recorder = button("Record", () => (page.status.recording ? stopRecording() : record()));

async function train(device, study) {
  await record();
  await api("POST", "/api/feedback", { device, study });
  course.choose(page.status.devices[device].participant);
  return "The training has started, and is being recorded.";
}

const studies = studiesPanel(train, () => course.refresh());

function showLoops(loops) {
  const nameOf = (id) => page.status.devices[id]?.name ?? id;
  for (const [id, card] of cards) {
    if (loops.some(({ device }) => device === id) && card.name === nameOf(id)) continue;
    card.close();
    cards.delete(id);
  }
  for (const loop of loops) {
    if (!cards.has(loop.device)) cards.set(loop.device, new LoopCard(loop.device, nameOf(loop.device)));
    cards.get(loop.device).update(loop);
  }
  arrange(byId("live"), [...cards.values()].map(({ element }) => element));
  const unrecorded = page.status.recording ? "" : "Nothing is being recorded, so no learning curve grows.";
  setText(byId("state"), loops.length ? unrecorded : "No loop is running.");
  // The curve grows when a block ends.
  const reached = JSON.stringify([page.status.recording?.name, loops.map(({ phase, block }) => [phase, block])]);
  if (stage !== null && stage !== reached) course.refresh();
  stage = reached;
}

function learn(news = {}) {
  Object.assign(known, news);
  const seated = listed(page.status.devices).filter(({ participant }) => participant);
  studies.update(known.studies, known.names, seated.map(({ id, name }) => [id, name]));
}

function status({ recording }) {
  setText(recorder, recording ? "Stop recording" : "Record");
  recorder.classList.toggle("danger", Boolean(recording));
  learn();
}

function feedback({ t, devices }) {
  for (const [id, entry] of Object.entries(devices)) cards.get(id)?.add(t, entry);
}

function participants(all) {
  course.offer(all);
  learn({ names: Object.fromEntries(all.map(({ id, name }) => [id, name])) });
}

const tell = (error) => error.status === 422 && toast(error.message, "bad");

byId("tools").append(
  button("Seating", () => openSeating(page)),
  button("Start a loop", () => openFeedback(page)),
  recorder,
);
byId("course").append(...course.elements);
byId("studies").append(...studies.elements);
page.connect({ since: NO_PAST_VALUES }, { status, feedback });
page.keep(poll("/api/feedback", 400, showLoops));
page.keep(poll("/api/participants", 3000, participants));
page.keep(poll("/api/studies", 1500, (studies) => learn({ studies }), tell));
