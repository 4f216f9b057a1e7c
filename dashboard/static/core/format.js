// Numbers, times and names as people read them. A missing value is a dash, never a zero.

export const NONE = "–";

const known = Number.isFinite;

export function fixed(value, digits = 2, unit = "") {
  if (!known(value)) return NONE;
  const size = Math.abs(value).toFixed(digits);
  return `${value < 0 && Number(size) > 0 ? "−" : ""}${size}${unit}`;
}

export function signed(value, digits = 1, unit = "") {
  const text = fixed(value, digits, unit);
  return known(value) && Number(value.toFixed(digits)) > 0 ? `+${text}` : text;
}

/** Three significant digits, for a number whose size is not known beforehand. */
export function precise(value, unit = "") {
  const digits = value ? 2 - Math.floor(Math.log10(Math.abs(value))) : 0;
  const after = unit && `\u202f${unit}`;
  if (known(value) && (digits > 6 || digits < -4)) return value.toExponential(2).replaceAll("-", "−") + after;
  return fixed(value, Math.max(digits, 0), after);
}

export const percent = (share, digits = 0) => fixed(known(share) ? 100 * share : null, digits, "\u202f%");

export const count = (n, one, many = `${one}s`) => `${n} ${n === 1 ? one : many}`;

const two = (n) => String(n).padStart(2, "0");

export function timeOfDay(t, seconds = true) {
  const date = new Date(1000 * t);
  return `${two(date.getHours())}:${two(date.getMinutes())}${seconds ? `:${two(date.getSeconds())}` : ""}`;
}

export const dateAndTime = (t) =>
  `${new Date(1000 * t).toLocaleDateString(undefined, { dateStyle: "medium" })}, ${timeOfDay(t, false)}`;

/** 75 gives "1:15", 3675 gives "1:01:15". */
export function duration(seconds) {
  if (!known(seconds)) return NONE;
  const whole = Math.max(0, Math.round(seconds));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

export function bytes(n) {
  if (n >= 1e9) return fixed(n / 1e9, 1, " GB");
  return n >= 1e6 ? fixed(n / 1e6, 1, " MB") : fixed(n / 1e3, 0, " kB");
}

const REASON_CODES = new Map([
  ["starting", "The signal has only just begun."],
  ["loss", "Samples were lost on the way."],
  ["flat", "The signal is flat."],
  ["railed", "The signal is out of range."],
  ["spike", "The signal has spikes."],
  ["off_head", "The sensors have no contact."],
  ["noisy", "The signal is noisy."],
  ["hum", "Mains hum drowns the signal."],
  ["muscle", "Muscle activity drowns the signal. Relax the jaw and forehead."],
  ["bridged", "The channels carry one and the same signal."],
  ["tiny", "The signal is too small to be EEG."],
  ["repeating", "The sender repeats the same samples."],
  ["scrambled", "The sender mixes up channels and samples."],
  ["movement", "The head or a cable is moving."],
]);

/** A reason from the service, which is a code or a phrase, as a sentence. */
export function sentence(text) {
  if (!text) return "";
  if (REASON_CODES.has(text)) return REASON_CODES.get(text);
  return text[0].toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");
}

export const compareNames = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" }).compare;
