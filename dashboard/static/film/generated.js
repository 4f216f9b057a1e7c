// A film made in the browser, to try the player with. Each frame carries its number, in digits and in bits.

import { webm } from "./webm.js";

/** Its bytes differ from browser to browser, and it is the same film in all. */
export const GENERATED_ID = "00000001";

// The simulated class is gripped in the same seconds: see scenarios.py.
const LIVELY = [
  [15, 45],
  [80, 100],
];
const BITS = 12;

function drawFrame(pen, number, t, { width, height }) {
  const lively = LIVELY.some(([from, to]) => t >= from && t < to);
  const shot = lively ? Math.floor(t) : 0;
  const hue = 210 + 137 * shot;
  pen.fillStyle = `hsl(${hue} 35% ${shot % 2 ? 60 : 30}%)`;
  pen.fillRect(0, 0, width, height);
  pen.fillStyle = `hsl(${hue + 180} 70% 65%)`;
  for (let ball = 0; ball < (lively ? 6 : 1); ball++) {
    const turn = t * (lively ? 2 : 0.1) + ball * (1 + shot);
    pen.beginPath();
    pen.arc(width * (0.5 + 0.4 * Math.cos(turn)), height * (0.5 + 0.25 * Math.sin(2 * turn)), height / 10, 0, 7);
    pen.fill();
  }
  for (let bit = 0; bit < BITS; bit++) {
    pen.fillStyle = (number >> bit) & 1 ? "#999" : "#000";
    pen.fillRect((bit * width) / BITS, 0.96 * height, width / BITS, height);
  }
  Object.assign(pen, { fillStyle: "#fff", font: `${height / 14}px sans-serif` });
  pen.fillText(`Frame ${number}`, height / 20, height / 10);
}

export async function generateFilm({ seconds = 120, rate = 25, width = 480 } = {}) {
  if (!window.VideoEncoder)
    throw new Error("This browser cannot make a film here. Use a recent one, on localhost or over HTTPS.");
  const size = { width, height: (9 * width) / 16, seconds };
  const pen = new OffscreenCanvas(size.width, size.height).getContext("2d", { willReadFrequently: true });
  const groups = [];
  const output = (chunk) => {
    const frame = { ms: Math.round(chunk.timestamp / 1000), key: chunk.type === "key" };
    chunk.copyTo((frame.data = new Uint8Array(chunk.byteLength)));
    if (frame.key) groups.push([]);
    groups.at(-1).push(frame);
  };
  const encoder = new VideoEncoder({ output, error() {} }); // `flush` fails with the same error
  encoder.configure({ codec: "vp8", ...size, framerate: rate, bitrate: 5 * width * size.height });
  for (let number = 0; number < seconds * rate; number++) {
    drawFrame(pen, number, number / rate, size);
    const frame = new VideoFrame(pen.canvas, { timestamp: (1e6 * number) / rate, duration: 1e6 / rate });
    encoder.encode(frame, { keyFrame: number % rate === 0 });
    frame.close();
    if ((number + 1) % rate === 0) await encoder.flush();
  }
  encoder.close();
  return new File(webm(groups, size), "Generated film", { type: "video/webm" });
}
