// A Muse's Bluetooth notifications. Each reader gives {t, n, samples} frames and the battery's charge in %.

export const CHANNELS = ["TP9", "AF7", "AF8", "TP10"];
export const RATE = 256;

const rounded = (microvolts) => Math.round(100 * microvolts) / 100;

/** Follows a counter that wraps. A small step back is a packet that was overtaken. */
function unwrapper(modulus, overtaken = 0) {
  let total = null;
  return (count) => {
    const step = total === null ? 0 : (((count - total + overtaken) % modulus) + modulus) % modulus;
    return (total = total === null ? count : total + step - overtaken);
  };
}

/** Muse 2016, 2 and S: each electrode has its own notifications, of twelve 12-bit samples. */
export class ClassicPackets {
  #unwrap = unwrapper(65536, 8);
  #waiting = new Map();
  #sent = -1;

  static battery = (view) => (view.byteLength >= 4 ? view.getUint16(2) / 512 : null);

  add(channel, view, t) {
    if (view.byteLength !== 20) return [];
    const number = this.#unwrap(view.getUint16(0));
    if (number <= this.#sent) return [];
    if (!this.#waiting.has(number)) this.#waiting.set(number, { t, columns: CHANNELS.map(() => null) });
    this.#waiting.get(number).columns[channel] = Array.from({ length: 12 }, (_, index) => {
      const bits = view.getUint16(2 + Math.floor(1.5 * index));
      return rounded(((index % 2 ? bits & 0xfff : bits >> 4) - 2048) * 0.48828125);
    });
    // An electrode's packet is given up once a later one is whole, or two later ones have begun.
    const isWhole = this.#waiting.get(number).columns.every(Boolean);
    const due = [...this.#waiting.keys()].filter((each) => each <= (isWhole ? number : number - 2));
    return due.sort((a, b) => a - b).map((each) => this.#frame(each));
  }

  #frame(number) {
    const { t, columns } = this.#waiting.get(number);
    this.#waiting.delete(number);
    this.#sent = number;
    const samples = Array.from({ length: 12 }, (_, index) => columns.map((column) => column?.[index] ?? null));
    return { t, n: 12 * number, samples };
  }
}

const EEG_WIDTHS = { 0x11: 4, 0x12: 8 };
const LENGTHS = { 0x11: 28, 0x12: 28, 0x34: 30, 0x35: 40, 0x36: 40, 0x47: 36, 0x53: 24, 0x98: 20 };
const BATTERY_TAGS = [0x88, 0x98];

/** Muse S Athena: a notification holds tagged blocks of every sensor. */
export class AthenaPackets {
  #unwrap = unwrapper(256);
  battery = null;

  add(view, t) {
    const frames = [];
    for (const [tag, count, start] of blocks(view)) {
      if (BATTERY_TAGS.includes(tag)) this.battery = view.getUint16(start, true) / 256;
      if (!EEG_WIDTHS[tag]) continue;
      const samples = eegRows(view, start, EEG_WIDTHS[tag]);
      const [n, last] = [this.#unwrap(count) * samples.length, frames.at(-1)];
      if (last && last.n + last.samples.length === n) last.samples.push(...samples);
      else frames.push({ n, samples });
    }
    const end = ({ n, samples }) => n + samples.length;
    return frames.map((frame) => ({ t: t - (end(frames.at(-1)) - end(frame)) / RATE, ...frame }));
  }
}

/** [tag, its sensor's counter, where the payload starts]. What follows an unknown tag cannot be found. */
function* blocks(view) {
  for (let packet = 0; packet < view.byteLength && view.getUint8(packet); packet += view.getUint8(packet)) {
    const end = Math.min(packet + view.getUint8(packet), view.byteLength);
    for (let at = packet + 9; at + 7 <= end; ) {
      const tag = view.getUint8(at);
      const next = at + 5 + (LENGTHS[tag] ?? end - at - 5);
      if (next <= end) yield [tag, view.getUint8(at + 1), at + 5];
      at = next;
    }
  }
}

/** Sixteen 14-bit values, least significant bit first. Columns past the fourth are auxiliary. */
function eegRows(view, start, width) {
  const value = (index) => {
    const [at, shift] = [start + ((14 * index) >> 3), (14 * index) & 7];
    const bits = view.getUint16(at, true) | (shift > 2 ? view.getUint8(at + 2) << 16 : 0);
    return rounded(((((bits >> shift) & 0x3fff) - 8192) * 1450) / 16383);
  };
  return Array.from({ length: 16 / width }, (_, row) => CHANNELS.map((_, c) => value(row * width + c)));
}
