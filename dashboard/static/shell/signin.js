// Asking for an access token.

import { ApiError } from "../core/api.js";
import { h } from "../core/dom.js";
import { getToken, sendable, setToken } from "../core/token.js";
import { form } from "./actions.js";
import { field } from "./fields.js";

function signIn({ token }) {
  const text = token.value.trim();
  const found = text.match(/[#&]token=([^&]+)/)?.[1] ?? text;
  if (!sendable(found)) throw new ApiError(401, "That is not a token: a token has no spaces or accents.");
  setToken(found);
  location.reload();
}

/** Takes the place of the page, so that nothing of it stays in view after a token is revoked. */
export function askForToken() {
  const refused = getToken() !== null;
  setToken(null);
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  const input = h("input", { name: "token", type: "password", required: true, autocomplete: "off" });
  const card = form(
    ".card.signin",
    signIn,
    h("h1", refused ? "This token is not accepted" : "A token is needed"),
    h(
      "p",
      refused && "It is mistyped, or it has been withdrawn. ",
      "Ask the operator for a link or a QR code.",
    ),
    h("p.note", "The operator's own link is shown where the service was started."),
    field("Token or link", input),
    h("button.primary", "Continue"),
  );
  document.querySelector("main").hidden = true;
  document.querySelector("main").after(h("main", card));
  input.focus();
}
