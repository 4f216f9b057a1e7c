// The least of WebM that a browser can play and seek in: one VP8 track, and a cluster for each key frame.

const bytesOf = (value, length) => Array.from({ length }, (_, at) => (value / 256 ** (length - 1 - at)) & 255);
const sizeOf = (parts) => parts.reduce((size, part) => size + part.length, 0);

/** A list of byte arrays. Sizes and numbers have fixed widths, so that no position depends on a value. */
function element(id, content) {
  const parts = typeof content === "number" ? [bytesOf(content, 4)] : content.flat();
  const head = [...bytesOf(id, Math.ceil(Math.log2(id) / 8)), 1, ...bytesOf(sizeOf(parts), 7)];
  return [head, ...parts].map((part) => (part instanceof Uint8Array ? part : Uint8Array.from(part)));
}

const text = (words) => [new TextEncoder().encode(words)];

function cluster(frames) {
  const block = ({ ms, key, data }) =>
    element(0xa3, [Uint8Array.of(0x81, ...bytesOf(ms - frames[0].ms, 2), key ? 0x80 : 0), data]);
  return element(0x1f43b675, [element(0xe7, frames[0].ms), ...frames.map(block)]);
}

/** `groups` are lists of {ms, key, data}, each beginning with a key frame. Returns the file's parts. */
export function webm(groups, { width, height, seconds }) {
  const length = new Uint8Array(Float64Array.of(1000 * seconds).buffer).reverse();
  const info = element(0x1549a966, [element(0x2ad7b1, 1e6), element(0x4489, [length])]);
  const size = element(0xe0, [element(0xb0, width), element(0xba, height)]);
  const track = [...[0xd7, 0x73c5, 0x83].map((id) => element(id, 1)), element(0x86, text("V_VP8")), size];
  const tracks = element(0x1654ae6b, [element(0xae, track)]);
  const clusters = groups.map(cluster);
  const cues = (position) =>
    element(
      0x1c53bb6b,
      groups.map(([{ ms }], at) => {
        const where = element(0xb7, [element(0xf7, 1), element(0xf1, position)]);
        position += sizeOf(clusters[at]);
        return element(0xbb, [element(0xb3, ms), where]);
      }),
    );
  const first = sizeOf([...info, ...tracks, ...cues(0)]);
  const header = element(0x1a45dfa3, [element(0x4282, text("webm")), element(0x4287, 2), element(0x4285, 2)]);
  return [...header, ...element(0x18538067, [info, tracks, cues(first), ...clusters])];
}
