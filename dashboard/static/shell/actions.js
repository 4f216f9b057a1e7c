// Running what the user asked for, and telling them how it went.

import { h } from "../core/dom.js";

const TOAST_MS = 6000;

/** A passing word, inside the dialog if one is open: the page behind a dialog cannot be read out. */
export function toast(text, tone = "good") {
  const note = h("p.toast", { "data-tone": tone }, text);
  const host = [...document.querySelectorAll("dialog[open]")].at(-1) ?? document.body;
  host.querySelector(":scope > .toasts").replaceChildren(note);
  setTimeout(() => note.remove(), tone === "bad" ? 2 * TOAST_MS : TOAST_MS);
}

/**
 * A listener for a click, change or submit. `work(element)` may return words of success; a failure shows
 * its message. A second press does nothing until the first is done.
 */
export function action(work) {
  return async (event) => {
    const source = event.currentTarget;
    if (event.type === "submit") event.preventDefault();
    if (source.hasAttribute("aria-busy")) return;
    source.setAttribute("aria-busy", "true");
    try {
      const words = await work(source);
      if (typeof words === "string") toast(words);
    } catch (error) {
      toast(error.message, "bad");
    } finally {
      source.removeAttribute("aria-busy");
    }
  };
}

export const button = (text, work, attributes = {}) =>
  h("button", { type: "button", onclick: action(work), ...attributes }, text);

/** `work` gets the form's controls by name, and the form. */
export const form = (classes, work, ...children) =>
  h(`form${classes}`, { onsubmit: action((element) => work(element.elements, element)) }, children);
