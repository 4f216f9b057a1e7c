// The numbers that this service gives for each person, as its measures declare them.

import { api } from "./api.js";

/** Each has `name`, `title`, `unit`, `description`, `field`, `change_unit`, `pages`, `kind` and `enabled`. */
export const quantities = [];

/** The page is built from the first answer, so it reloads if a restarted service gives another. */
export async function loadQuantities() {
  const measures = await api("GET", "/api/measures");
  const found = measures.flatMap(({ name: kind, enabled, quantities: own }) =>
    own.map((quantity) => ({ ...quantity, kind, enabled })),
  );
  if (!quantities.length) quantities.push(...found);
  else if (JSON.stringify(found) !== JSON.stringify(quantities)) location.reload();
}

/** Those that a page plots, each with what `looks` has under its name. These come first, in that order. */
export function plottedOn(page, looks) {
  const rank = ({ name }) => (Object.hasOwn(looks, name) ? Object.keys(looks).indexOf(name) : 99);
  return quantities
    .filter(({ name, pages, enabled }) => pages.includes(page) && (enabled || Object.hasOwn(looks, name)))
    .sort((a, b) => rank(a) - rank(b))
    .map((quantity) => ({ ...quantity, ...(Object.hasOwn(looks, quantity.name) && looks[quantity.name]) }));
}
