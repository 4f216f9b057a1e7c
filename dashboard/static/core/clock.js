// The service's time. The browser's own clock may be hours off, so it is never consulted.

const KEPT = 8;
const offsets = [];

export const elapsed = () => performance.now() / 1000;

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Takes the `t` of a status message. Delay only makes one look older, so the newest-looking wins. */
export function observe(t) {
  offsets.push(t - elapsed());
  if (offsets.length > KEPT) offsets.shift();
}

/** Unix time by the service's clock; it runs on while the connection is down. NaN until the first status. */
export const now = () => (offsets.length ? elapsed() + Math.max(...offsets) : NaN);
