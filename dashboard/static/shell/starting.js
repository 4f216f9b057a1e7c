// What a page says until the service is ready.

import { h } from "../core/dom.js";
import { percent } from "../core/format.js";

export function startingNotice({ compiled }) {
  if (compiled === null) return [h("span", "The service is starting.")];
  const text = `Preparing the measures for this computer: ${percent(compiled)}. Only the first start takes this long.`;
  return [h("span", text), h("progress", { value: compiled, "aria-label": "Prepared" })];
}
