// What every page does: find out who is looking, connect, and say when anything is amiss.

import { api } from "../core/api.js";
import { now, pause } from "../core/clock.js";
import { tellApart } from "../core/devices.js";
import { h } from "../core/dom.js";
import { Feed } from "../core/feed.js";
import { sentence, timeOfDay } from "../core/format.js";
import { playback } from "../core/playback.js";
import { loadQuantities } from "../core/quantities.js";
import { Header, PAGES } from "./header.js";
import { interruptedNotice } from "./interrupted.js";
import { Notices } from "./notices.js";
import { playbackBar } from "./playback-bar.js";
import { askForToken } from "./signin.js";
import { startingNotice } from "./starting.js";

const RETRY_MS = 500;
const OVERLOADED =
  "The computer is overloaded: some readings are skipped so that the rest stay current. " +
  "Feedback comes first, and a recording keeps every sample. Close other programs, or use fewer headsets.";

const never = new Promise(() => {});

class Page {
  session = null;
  /** The latest status message. */
  status = { devices: {}, ignored: [] };
  lost = false;
  #header = new Header();
  #notices = new Notices();
  #endings = [];
  #offersToGoOn = false;

  constructor() {
    document.body.prepend(this.#header.element, this.#notices.element);
    document.body.append(h("div.toasts", { role: "status" }));
    this.#showConnection("connecting");
  }

  async enter(name) {
    while (!(this.session = await this.#askSession())?.ready) {
      this.#notices.offer("starting", "idle", this.session, startingNotice);
      this.#showConnection(this.session ? "connecting" : "lost");
      await pause(RETRY_MS);
    }
    this.#notices.set("starting");
    if (!PAGES[name].roles.includes(this.session.role)) {
      location.replace(Object.values(PAGES).find(({ roles }) => roles.includes(this.session.role)).path);
      await never;
    }
    if (playback && !(PAGES[name].playsBack && this.session.role === "operator")) {
      location.replace(PAGES[name].path);
      await never;
    }
    this.#offersToGoOn = !["classroom", "participant", "join"].includes(name); // others see those
    this.#header.showSession(this.session, name);
    if (playback) await this.#openRecording();
    document.title = `${PAGES[name].title} · ${this.session.room} · neurochorus`;
    document.querySelector("main").hidden = false;
  }

  /** The page's main feed, whose fate the header shows. `showsAlert` picks the alerts that belong here. */
  connect(choice, handlers, showsAlert = () => true, token = undefined) {
    const status = (message) => {
      this.#showStatus(message);
      handlers.status?.(message);
    };
    const alert = (message) => {
      if (showsAlert(message))
        this.#notices.addAlert(message, this.status.devices[message.device]?.name ?? message.device);
    };
    const onConnection = (live) => {
      this.#showConnection(live ? "live" : "lost");
      if (live) return;
      this.#notices.clearAlerts();
      this.#askSession();
    };
    const feed = new Feed({ history: 1, ...choice }, { ...handlers, status, alert }, onConnection, token);
    this.keep(() => feed.close());
  }

  /** `ending` is called if the token is withdrawn. */
  keep(ending) {
    this.#endings.push(ending);
  }

  /** Never returns if there is no such recording. */
  async #openRecording() {
    playback.onFailure = ({ status, message }) => {
      if (status === 401) this.#askSession();
      const why =
        status === 404
          ? "It is not in the library any more."
          : `${sentence(message)} Then load the page again.`;
      this.#notices.set("playback", "bad", `Cannot show this recording. ${why}`);
    };
    this.#showConnection("playback");
    await playback.open().catch((error) => (playback.onFailure(error), never));
    this.#header.element.append(playbackBar());
  }

  /** Null if the service does not answer. Never returns if it wants a token. */
  async #askSession() {
    try {
      const session = await api("GET", "/api/session");
      await loadQuantities();
      return session;
    } catch (error) {
      if (error.status !== 401) return null;
      if (this.#endings) this.#lock();
      return never;
    }
  }

  #lock() {
    this.#endings.forEach((end) => end());
    this.#endings = null;
    document.body.dataset.connection = "locked";
    askForToken();
  }

  #showConnection(state) {
    if (document.body.dataset.connection === state) return;
    document.body.dataset.connection = state;
    this.lost = state === "lost";
    this.#header.showConnection(state);
    const since = Number.isFinite(now()) ? ` since ${timeOfDay(now())}` : "";
    const lost = `No connection to the service${since}. Nothing here is current. Trying again…`;
    this.#notices.set("connection", "bad", this.lost && lost);
  }

  #showStatus(status) {
    tellApart(status.devices);
    this.status = status;
    this.#header.showStatus(status);
    this.#notices.set("overloaded", "warn", status.overloaded && OVERLOADED);
    // The alert says the same while the trouble lasts; what was lost by it is told only here.
    const ours = this.session.role === "operator" && !this.#notices.isActive("recording_at_risk");
    const problem = ours && status.recording?.problem;
    this.#notices.set("recording", "bad", problem && `Recording: ${sentence(problem)}`);
    const cut = this.#offersToGoOn && status.interrupted;
    const names = cut && cut.loops.map((id) => status.devices[id]?.name ?? id);
    this.#notices.offer("interrupted", "warn", cut && { recording: cut.recording, names }, interruptedNotice);
  }
}

/** Resolves once the service is ready and has said that this page is open to whoever is looking. */
export async function openPage(name) {
  const page = new Page();
  await page.enter(name);
  return page;
}
