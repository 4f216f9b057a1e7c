// A pattern over the scalp, from blue (negative) to orange (positive).

import { begin } from "./canvas.js";
import { FEATURES, place } from "./electrodes.js";

const CELLS = 48;
const SHADES = {
  light: { zero: [247, 247, 244], below: [33, 102, 172], above: [204, 96, 20] },
  dark: { zero: [44, 50, 60], below: [96, 170, 240], above: [245, 160, 70] },
};
const painted = new WeakMap();

/** A weighted mean of the electrodes, so that no place shows more than was measured. */
function valueAt(x, y, points, values) {
  const soft = 1.6 / points.length;
  let [sum, weights] = [0, 0];
  points.forEach(([px, py], index) => {
    const weight = ((x - px) ** 2 + (y - py) ** 2 + soft) ** -2.5;
    sum += weight * values[index];
    weights += weight;
  });
  return sum / weights;
}

function field(points, values) {
  const { zero, below, above } = SHADES[document.documentElement.dataset.theme];
  const largest = Math.max(...values.map(Math.abs)) || 1;
  const image = new ImageData(CELLS, CELLS);
  const at = (cell) => (2 * cell + 1) / CELLS - 1;
  for (let cell = 0; cell < CELLS * CELLS; cell++) {
    const value = valueAt(at(cell % CELLS), at(Math.floor(cell / CELLS)), points, values) / largest;
    const shade = zero.map(
      (level, part) => level + Math.abs(value) * ((value < 0 ? below : above)[part] - level),
    );
    image.data.set([...shade, 255], 4 * cell);
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: CELLS, height: CELLS });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** Without `values`, an empty head. */
export function drawScalp(canvas, labels = [], values = null) {
  const points = values && place(labels);
  const key = JSON.stringify([points, values, canvas.clientWidth, document.documentElement.dataset.theme]);
  if (painted.get(canvas) === key) return;
  painted.set(canvas, key);
  const { pen, width, height, colours } = begin(canvas);
  const radius = Math.min(width, height) / 2.4;
  if (!radius) return;
  pen.translate(width / 2, height / 2 + 0.07 * radius);
  pen.scale(radius, radius);
  const head = new Path2D();
  head.arc(0, 0, 1, 0, 2 * Math.PI);
  if (points) {
    pen.save();
    pen.clip(head);
    pen.drawImage(field(points, values), -1, -1, 2, 2);
    pen.restore();
    pen.fillStyle = colours.text;
    for (const [x, y] of points) {
      pen.beginPath();
      pen.arc(x, y, Math.max(0.02, 1 / radius), 0, 2 * Math.PI);
      pen.fill();
    }
  }
  Object.assign(pen, { strokeStyle: points ? colours.muted : colours.border, lineWidth: 1.3 / radius });
  pen.stroke(head);
  pen.stroke(new Path2D(FEATURES));
}
