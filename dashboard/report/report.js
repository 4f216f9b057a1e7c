// Draws each chart from the JSON beside it, in the colours of the moment: light, dark or paper.

const root = document.documentElement;
const charts = [...document.querySelectorAll(".chart")];
const SCALES = { rising: ["scale-0", "scale-1", "scale-2"], signed: ["below", "zero", "above"] };
const NARROW_PX = 480;
const touch = matchMedia("(pointer: coarse)").matches;

/** Each label's start, or its end if that is where they differ. */
function shortened(labels) {
  const cut = (keep) =>
    labels.map((label) => {
      const letters = label.match(/&\w+;|./gu) ?? [];
      return letters.length > 10 ? keep(letters).join("") : label;
    });
  const starts = cut((letters) => [...letters.slice(0, 8), "…"]);
  return new Set(starts).size === new Set(labels).size
    ? starts
    : cut((letters) => ["…", ...letters.slice(-8)]);
}

/** Labels and a colour bar at the side would leave a phone no room for the chart itself. */
function narrow(data, layout) {
  if (layout.yaxis.ticktext) layout.yaxis.ticktext = shortened(layout.yaxis.ticktext);
  layout.annotations = [];
  layout.margin = {};
  for (const { colorbar } of data.filter((trace) => trace.colorbar)) {
    Object.assign(colorbar, { orientation: "h", y: 1.02, yanchor: "bottom", ypad: 2 });
    colorbar.title.text += "\u2003";
  }
}

function figureOf(chart) {
  const style = getComputedStyle(root);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent, (key, value) => {
    if (key === "colorscale") return SCALES[value].map((name, at) => [at / 2, colour(name)]);
    return key.endsWith("color") ? colour(value) : value;
  });
  if (chart.clientWidth < NARROW_PX) narrow(data, layout);
  layout.margin = { l: 56, r: 12, t: 12, b: 36, ...layout.margin };
  const shared = {
    font: { family: colour("font"), size: 12, color: colour("text") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: true,
    legend: { orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
    dragmode: touch ? false : "zoom", // a finger on a chart must still scroll the page
    width: chart.clientWidth,
  };
  return { data, layout: { ...shared, ...layout }, config: { displayModeBar: false, showTips: false } };
}

function draw(chart) {
  const look = `${chart.clientWidth} ${getComputedStyle(root).colorScheme}`;
  if (!chart.clientWidth || chart.dataset.drawn === look) return;
  chart.dataset.drawn = look;
  Plotly.react(chart, figureOf(chart));
}

const sizes = new ResizeObserver((changes) =>
  changes.forEach(({ target }) => setTimeout(() => draw(target))),
);
charts.forEach((chart) => sizes.observe(chart));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => charts.forEach(draw));

let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open])")];
  unfolded.forEach((details) => (details.open = true));
  root.classList.add("paper");
  charts.forEach(draw);
});
addEventListener("afterprint", () => {
  unfolded.forEach((details) => (details.open = false));
  root.classList.remove("paper");
  charts.forEach(draw);
});
