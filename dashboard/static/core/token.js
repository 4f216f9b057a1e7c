// The access token. A link carries it in its fragment, which no server or log sees. It is kept for
// this tab alone: a participant's link opened on the operator's computer then changes no other tab,
// and a shared computer forgets it.

const KEY = "neurochorus-token";
let token = null;

export const getToken = () => token;

export const fragment = () => new URLSearchParams(location.hash.slice(1));

/** Whether a browser can send it, as a header and as a WebSocket subprotocol. */
export const sendable = (text) => /^[\w!#$%&'*+.^`|~-]+$/.test(text);

export function setToken(value) {
  token = value && sendable(value) ? value : null;
  try {
    if (token) sessionStorage.setItem(KEY, token);
    else sessionStorage.removeItem(KEY);
  } catch {
    // Storage is switched off: the token lasts until the page is left.
  }
}

function takeFromAddress() {
  const fields = fragment();
  if (!fields.has("token")) return;
  setToken(fields.get("token"));
  fields.delete("token");
  const rest = fields.toString();
  history.replaceState(null, "", location.pathname + location.search + (rest ? `#${rest}` : ""));
}

try {
  token = sessionStorage.getItem(KEY);
} catch {
  // As above.
}
takeFromAddress();

// A second link opened in the same tab differs only in its fragment, and may be another person's.
addEventListener("hashchange", () => {
  takeFromAddress();
  location.reload();
});
