// One showing: tells the service which moment of the film is shown when.

import { api, path } from "../core/api.js";
import { pause } from "../core/clock.js";
import { Looks } from "./looks.js";
import { SyncedClock } from "./sync.js";

const SEND_MS = 500;
const SOUND_MS = 50;
const [MOST_FRAMES, MOST_PICTURES] = [5000, 10];
// The first frames after a pause or a seek come unevenly, so its marker is timed by the middle one of these.
const MARKED_BY = 9;
const FROM_THE_START_S = 0.5;

export class Showing {
  clock = new SyncedClock();
  /** Why the log is held up, if it is. */
  problem = null;
  #video;
  #delayMs;
  #frames = [];
  #pictures = [];
  /** When the film would have begun, by each of the first frames since it went on `#from` a position. */
  #run = [];
  #from = 0;
  #ended = new AbortController();
  #marking = Promise.resolve();
  #sending;

  constructor(video, delayMs) {
    [this.#video, this.#delayMs] = [video, delayMs];
  }

  /** Joins the recording of this name. */
  async begin(recording, film) {
    const url = path`/api/recordings/${recording}/showings`;
    const { number } = await api("POST", url, { film, delay_ms: this.#delayMs });
    await this.clock.start();
    Object.assign(this, { recording, number, film });
    const on = (target, type, listener) => target.addEventListener(type, listener, this.#ended);
    for (const type of ["pause", "seeking", "waiting"]) on(this.#video, type, () => this.#interrupt());
    if (this.#video.videoWidth) {
      on(document, "visibilitychange", () => document.hidden && this.#video.pause());
      this.#watchFrames(new Looks(this.#video));
    } else this.#watchSound();
    this.#sending = this.#keepSending(`${url}/${number}`);
  }

  /** Resolves once all has been told, or cannot be. */
  async end() {
    this.#video.pause();
    this.#interrupt();
    this.#ended.abort();
    this.clock.stop();
    await this.#sending;
  }

  #watchFrames(looks) {
    this.#video.requestVideoFrameCallback((_, { expectedDisplayTime, mediaTime }) => {
      if (this.#ended.signal.aborted) return;
      this.#watchFrames(looks);
      const position = Math.max(0, mediaTime);
      const change = looks.change(position);
      this.#note(expectedDisplayTime, position, change);
      const still = looks.still(position);
      if (still) this.#pictures.push([position, still]);
    });
  }

  async #watchSound() {
    for (; !this.#ended.signal.aborted; await pause(SOUND_MS))
      if (this.#playing) this.#note(performance.now(), this.#video.currentTime, null);
  }

  get #playing() {
    const { paused, seeking, readyState } = this.#video;
    return !paused && !seeking && readyState > HTMLMediaElement.HAVE_CURRENT_DATA;
  }

  #note(ms, position, change) {
    const t = Number(this.clock.at(ms + this.#delayMs).toFixed(4));
    this.#frames.push([t, position, change]);
    if (!this.#playing || this.#run.length >= MARKED_BY) return;
    if (this.#run.push(t - position) < MARKED_BY) return;
    const from = this.#from < FROM_THE_START_S ? 0 : this.#from;
    const zero = this.#run.sort((a, b) => a - b)[MARKED_BY >> 1];
    this.#mark(from ? `Film goes on from ${from.toFixed(3)} s` : "Film starts", zero + from);
  }

  #interrupt() {
    if (this.#run.length >= MARKED_BY) this.#mark("Film stops");
    [this.#run, this.#from] = [[], this.#video.currentTime];
  }

  /** In order. One that is lost takes nothing from the log. */
  #mark(label, t) {
    this.#marking = this.#marking.then(() => api("POST", "/api/markers", { label, t }).catch(() => {}));
  }

  async #keepSending(url) {
    const waiting = () => this.#frames.length + this.#pictures.length > 0;
    while (!this.#ended.signal.aborted || (waiting() && !this.problem)) {
      if (!this.#ended.signal.aborted) await pause(SEND_MS);
      if (waiting()) await this.#send(url);
    }
    await this.#marking;
  }

  /** What does not arrive is kept for the next try. */
  async #send(url) {
    const [frames, pictures] = [this.#frames.slice(0, MOST_FRAMES), this.#pictures.slice(0, MOST_PICTURES)];
    try {
      await api("POST", url, { frames, pictures, uncertainty_ms: this.clock.uncertaintyMs });
      this.#frames.splice(0, frames.length);
      this.#pictures.splice(0, pictures.length);
      this.problem = null;
    } catch (error) {
      this.problem = error.message;
    }
  }
}
