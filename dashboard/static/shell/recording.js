// Recording from a page whose work needs it. A status tells of a start or a stop up to a second late.

import { api } from "../core/api.js";

let [started, stopped] = [null, null];

/** Resolves to {name, ours}: the recording that runs, which is started with `about` unless there is one. */
export async function ensureRecording(page, about) {
  const running = page.status.t <= started?.started ? started : page.status.recording;
  if (running && running.name !== stopped) return { name: running.name, ours: running.name === started?.name };
  started = await api("POST", "/api/recordings", about);
  return { name: started.name, ours: true };
}

export async function stopRecording() {
  ({ name: stopped } = await api("POST", "/api/recordings/stop"));
}
