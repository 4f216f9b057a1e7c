// What every canvas needs: sharp pixels, the theme's colours and text that fits.

const COLOURS = [
  "text",
  "muted",
  "grid",
  "border",
  "surface",
  "sunken",
  "accent",
  "band",
  "marker",
  "warn",
  "bad",
];
const SERIES = 8;
const palettes = {};

/** The colours of the present theme; `series` is a colour-blind safe list. */
export function palette() {
  return (palettes[document.documentElement.dataset.theme] ??= readPalette());
}

function readPalette() {
  const style = getComputedStyle(document.documentElement);
  const read = (name) => style.getPropertyValue(`--${name}`).trim();
  const series = Array.from({ length: SERIES }, (_, index) => read(`series-${index}`));
  return { ...Object.fromEntries(COLOURS.map((name) => [name, read(name)])), series, font: read("font") };
}

/** Clears a canvas for drawing in CSS pixels. `em` is its font size, so that charts grow with the page. */
export function begin(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const [columns, rows] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows)
    Object.assign(canvas, { width: columns, height: rows });
  const pen = canvas.getContext("2d");
  const [colours, em] = [palette(), parseFloat(getComputedStyle(canvas).fontSize)];
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: `${em}px ${colours.font}`, textBaseline: "middle", lineJoin: "round" });
  return { pen, width, height, em, colours };
}

export function rule(pen, x0, y0, x1, y1, colour, dash = []) {
  const crisp = (a, b) => (a === b ? [Math.round(a) + 0.5, Math.round(b) + 0.5] : [a, b]);
  const [[left, right], [top, bottom]] = [crisp(x0, x1), crisp(y0, y1)];
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1 });
  pen.setLineDash(dash);
  pen.beginPath();
  pen.moveTo(left, top);
  pen.lineTo(right, bottom);
  pen.stroke();
  pen.setLineDash([]);
}

export function write(pen, text, x, y, colour, align = "left") {
  Object.assign(pen, { fillStyle: colour, textAlign: align });
  pen.fillText(text, x, y);
}

export function shorten(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  const letters = [...text].slice(0, 80);
  while (letters.length && pen.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return letters.length ? `${letters.join("")}…` : "";
}

/** A line through each run of [x, y] points; a lone point is a dot. */
export function strokeRuns(pen, runs, colour, width, alpha = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round", globalAlpha: alpha });
  pen.beginPath();
  for (const run of runs) {
    pen.moveTo(run[0][0] - 0.01, run[0][1]);
    for (const [x, y] of run) pen.lineTo(x, y);
  }
  pen.stroke();
  Object.assign(pen, { globalAlpha: 1, lineCap: "butt" });
}

/** Splits a list into runs at each null. */
export function splitAtGaps(points) {
  const runs = [[]];
  for (const point of points) {
    if (point) runs.at(-1).push(point);
    else runs.push([]);
  }
  return runs.filter((run) => run.length);
}

/** Gives a canvas the words that a screen reader speaks in its place. */
export function describe(canvas, text) {
  if (canvas.getAttribute("aria-label") !== text) canvas.setAttribute("aria-label", text);
}
