// Modal dialogs. The browser keeps focus inside them, closes them on Escape and gives focus back.

import { h } from "../core/dom.js";

let opened = 0;

/**
 * Opens a dialog and returns it. `build(keep)` gives its content; functions handed to `keep` are called
 * when it closes, to end its sockets, polls and painting.
 */
export function openDialog(title, size, build) {
  const endings = [];
  const id = `dialog-${++opened}`;
  const close = h("button.quiet", { type: "button", onclick: () => dialog.close() }, "Close");
  const dialog = h(
    `dialog.${size}`,
    { "aria-labelledby": id },
    h(
      "header",
      h("h2", { id }, title),
      h("span.badge.recording", "Recording"),
      h("span.badge.offline", { "data-tone": "bad" }, "No connection"),
      close,
    ),
    h(
      "div.content",
      build((ending) => endings.push(ending)),
    ),
    h("div.toasts", { role: "status" }),
  );
  dialog.addEventListener("close", () => {
    endings.forEach((end) => end());
    dialog.remove();
  });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Resolves to whether the user went ahead. */
export function confirmed(title, text, verb) {
  return new Promise((resolve) => {
    const answer = (value) => () => dialog.close(value);
    const dialog = openDialog(title, "small", () => [
      h("p", text),
      h(
        "div.row",
        h("button.danger", { onclick: answer("yes") }, verb),
        h("button", { onclick: answer("") }, "Cancel"),
      ),
    ]);
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"));
  });
}
