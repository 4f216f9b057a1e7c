// One headset at a glance: is it ready, and if not, what to do.

import { describe } from "../charts/canvas.js";
import { contactData, contactMap, troubles } from "../charts/contact.js";
import { Ribbon } from "../charts/ribbon.js";
import { artifactAdvice, hasLoss, isSending, needsAttention, stateOf } from "../core/devices.js";
import { badge, h, setAttribute, setText, show } from "../core/dom.js";
import { NONE, fixed, percent, sentence } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { isStale } from "../core/series.js";
import { Reading } from "../shell/reading.js";

const RIBBON_S = 3;
// Numbers that change ten times a second cannot be read.
const NUMBERS_EVERY = 3;
const NAMED_CHANNELS = 4;

function troubleText({ labels, words, remedy }) {
  const which = labels.length > NAMED_CHANNELS ? `${labels.length} sensors` : labels.join(", ");
  return `${which}: ${words}. ${remedy}`;
}

/** A headset's problems with their remedies, the most pressing first. */
export function adviceFor(device) {
  const contact =
    isSending(device) && device.state !== "excluded" ? troubles(device.quality?.channels ?? {}) : [];
  return [
    sentence(device.reason),
    ...contact.sort((a, b) => b.labels.length - a.labels.length).map(troubleText),
    isSending(device) &&
      hasLoss(device) &&
      "Samples are being lost. Move closer to the receiver or the Wi-Fi.",
    artifactAdvice(device),
    device.state === "streaming" && device.isc_reason && `Not in ISC. ${sentence(device.isc_reason)}`,
  ].filter(Boolean);
}

function linkText(device) {
  if (!isSending(device) || !device.clock) return `Loss ${NONE} · Clock ${NONE}`;
  const { loss, uncertainty_ms: doubt } = device.clock;
  return `Loss ${percent(loss)} · Clock ${doubt === null ? "not set" : `±${fixed(doubt, doubt < 10 ? 1 : 0, "\u202fms")}`}`;
}

export class Tile {
  lzc = new Reading("LZc", fixed);
  isc = new Reading("ISC", fixed);
  ribbon = new Ribbon();
  feedback = { t: -Infinity, entry: null };
  device = null;
  #name;
  #state = h("span");
  #head = h("div.head");
  #link = h("p.note");
  #tags = h("p.tags");
  #advice = h("p.advice");
  #canvas = h("canvas.ribbon", { role: "img", "aria-label": "Microstates" });
  #paints = 0;
  #coverage = null;
  #trained = null;

  constructor(id, onOpen) {
    this.#name = h("button", { type: "button", "aria-haspopup": "dialog", onclick: onOpen });
    const figures = h(
      "div.figures",
      h("dl.readings", this.lzc.element, this.isc.element),
      this.#link,
      this.#tags,
    );
    this.element = h(
      "article.card.tile",
      { "data-device": id },
      h("header", h("h3", this.#name), this.#state),
      h("div.body", this.#head, figures),
      this.#canvas,
      this.#advice,
    );
    this.remove = whileVisible(this.element, 160, () => this.#paint());
  }

  addMicrostates(t, { labels, coverage }) {
    this.ribbon.add(t, labels);
    this.#coverage = coverage;
  }

  /** The row is there only where a classifier is loaded. */
  addTrainedState(t, { probability, reason, condition: own }, shared) {
    const condition = own ?? shared;
    if (!this.#trained) {
      const reading = new Reading(condition ? `Probability of “${condition}”` : "Trained state", percent);
      this.#trained = { reading, why: h("p.note.advice") };
      this.#canvas.after(h("dl.trained", reading.element), this.#trained.why);
    }
    this.#trained.reading.set(t, probability, reason);
    setText(this.#trained.why, this.device.state === "streaming" ? sentence(reason) : "");
  }

  /** Words are set at once, on or off screen: for screen readers, and so that scrolling moves nothing. */
  update(device) {
    this.device = device;
    setText(this.#name, device.name);
    const [tone] = stateOf(device.state);
    setAttribute(this.element, "data-state", tone === "good" && needsAttention(device) ? "warn" : tone);
    show(this.#state, stateOf(device.state), (sign) => badge(...sign));
    setText(this.#link, linkText(device));
    show(this.#tags, this.#tagTexts(), (texts) => texts.map((text) => h("span.tag", text)));
    setText(this.#advice, adviceFor(device)[0] ?? "");
  }

  #paint() {
    this.ribbon.draw(this.#canvas, RIBBON_S);
    if (this.#paints++ % NUMBERS_EVERY) return;
    const { device } = this;
    this.lzc.paint();
    this.isc.paint();
    this.#trained?.reading.paint();
    show(this.#head, contactData(device, isSending(device)), contactMap);
    describe(this.#canvas, this.#coverage ? "Microstates of the last seconds" : "No microstates at present");
  }

  #tagTexts() {
    const inLoop = !isStale(this.feedback.t) && this.feedback.entry.phase !== "finished";
    const { simulated, baseline } = this.device;
    const taking = baseline === "running" && isSending(this.device);
    return [simulated && "Simulated", taking && "Taking baseline", inLoop && "Feedback"].filter(Boolean);
  }
}
