// Buttons that save something fitted to a file, and load it again.

import { ApiError, api, download } from "../core/api.js";
import { h } from "../core/dom.js";
import { action, button } from "./actions.js";

const LARGEST_BYTES = 5e6;

async function readJson(file, what) {
  const refusal = new ApiError(
    422,
    `${file.name} is not a file of ${what.endsWith("s") ? what : `a ${what}`}. Choose one that was saved from this page.`,
  );
  if (file.size > LARGEST_BYTES) throw refusal;
  try {
    return JSON.parse(await file.text());
  } catch {
    throw refusal;
  }
}

/** `what` is "maps", "filters" or "model". */
export function fileButtons(what, url = `/api/${what}/file`, name = what) {
  const load = async (input) => {
    const [file] = input.files;
    input.value = "";
    if (!file) return null;
    await api("PUT", url, await readJson(file, what));
    return `The ${what} ${what.endsWith("s") ? "are" : "is"} loaded.`;
  };
  const picker = h("input", {
    type: "file",
    accept: ".json,application/json",
    hidden: true,
    onchange: action(load),
  });
  return [
    button(`Save ${what}`, () => download(url, `${name}.json`)),
    button(`Load ${what}`, () => picker.click()),
    picker,
  ];
}
