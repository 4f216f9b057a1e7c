// The service's time. The browser's own clock may be hours off, so it is never consulted.

const KEPT = 8;
const offsets = [];
let cursor = null;

export const elapsed = () => performance.now() / 1000;

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Takes the `t` of a status message. Delay only makes one look older, so the newest-looking wins. */
export function observe(t) {
  offsets.push(t - elapsed());
  if (offsets.length > KEPT) offsets.shift();
}

/** Unix time by the service's clock; it runs on while the connection is down. NaN until the first status. */
export const now = () => cursor?.() ?? (offsets.length ? elapsed() + Math.max(...offsets) : NaN);

/** In playback, now is wherever the cursor is. */
export const followCursor = (position) => (cursor = position);

/** Whether `t` lies beyond a recording's cursor. */
export const isAhead = (t) => cursor !== null && t > cursor();

/** Whether a value of the time `t` takes the place of one of the time `shown`. */
export const supersedes = (t, shown) => !isAhead(t) && (!(t < shown) || isAhead(shown));
