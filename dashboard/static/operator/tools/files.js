// Buttons that save something fitted to a file, and load it again.

import { ApiError, api, download } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { action, button } from "../../shell/actions.js";

const LARGEST_BYTES = 5e6;

async function readJson(file, what) {
  const refusal = new ApiError(
    422,
    `${file.name} is not a file of ${what}. Choose one that was saved from this page.`,
  );
  if (file.size > LARGEST_BYTES) throw refusal;
  try {
    return JSON.parse(await file.text());
  } catch {
    throw refusal;
  }
}

/** `what` is "maps" or "filters". */
export function fileButtons(what) {
  const url = `/api/${what}/file`;
  const load = async (input) => {
    const [file] = input.files;
    input.value = "";
    if (!file) return null;
    await api("PUT", url, await readJson(file, what));
    return `The ${what} are loaded.`;
  };
  const picker = h("input", {
    type: "file",
    accept: ".json,application/json",
    hidden: true,
    onchange: action(load),
  });
  return [
    button(`Save ${what}`, () => download(url, `${what}.json`)),
    button(`Load ${what}`, () => picker.click()),
    picker,
  ];
}
