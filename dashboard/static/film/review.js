// After a showing: the film beside its ISC, the most and least shared moments, and another showing.

import { api, download, path } from "../core/api.js";
import { byId, fill, h } from "../core/dom.js";
import { dateAndTime, duration, fixed } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { action, button, toast } from "../shell/actions.js";
import { field, select } from "../shell/fields.js";
import { fetchReport } from "../shell/reports.js";
import { drawCurve } from "./curve.js";

const NO_ISC = "There is no reading. It takes two or more headsets with a good signal while the film runs.";
const NO_MOMENTS = "No moment stands out. That takes a minute of readings, and a half minute well above chance.";

export const showingTitle = ({ started, number }) => dateAndTime(started) + (number > 1 ? ` (${number})` : "");

function momentsCard(title, sign, moments, goTo) {
  const entry = ({ t, isc, picture }, at) =>
    h(
      "button",
      { type: "button", onclick: () => goTo(t) },
      picture && h("img", { src: `data:image/jpeg;base64,${picture}`, alt: "" }),
      h("span", h("b", `${sign}${at + 1} at ${duration(t)}`), `, ISC ${fixed(isc)}`),
    );
  return moments.length > 0 && h("section.card.stack", h("h2", title), h("div.pictures", moments.map(entry)));
}

const legend = ({ beside, luminance_finding: hasPicture }) => [
  h("span", h("i.line"), "ISC"),
  beside && h("span", h("i.other"), "The other showing"),
  hasPicture && h("span", h("i.faint"), "Change in luminance"),
  h("span", h("i.band"), "Chance"),
];

function headline({ isc, most }) {
  if (most.length) return `The class responded most alike at ${duration(most[0].t)}.`;
  return isc.some(Number.isFinite) ? NO_MOMENTS : NO_ISC;
}

/**
 * Shows one of `showings`. `video()` gives the player while it holds this film. Resolves to a function
 * that takes the review away.
 */
export async function openReview(showing, showings, video) {
  const url = path`/api/recordings/${showing.recording}/showings/${showing.number}`;
  const ask = (beside) => api("GET", url + (beside ? path`?beside=${beside}` : ""), undefined, { patient: true });
  let response = await ask();
  let secondAt = () => 0;
  const goTo = (t) => {
    if (!video()) return toast(`Choose the file ${showing.film.name} to see this moment.`, "idle");
    video().currentTime = t;
    video().scrollIntoView({ block: "nearest" });
  };
  const canvas = h("canvas", {
    role: "img",
    "aria-label": "ISC along the film. Click to see that moment.",
    onclick: ({ offsetX }) => goTo(secondAt(offsetX)),
  });
  const [key, comparison] = [h("p.legend", legend(response)), h("p", { id: "comparison" })];
  const compare = async ({ value }) => {
    response = await ask(value);
    fill(key, legend(response));
    fill(comparison, response.beside?.finding);
  };
  const others = showings
    .filter((other) => other !== showing && other.film.id === showing.film.id)
    .map((other) => [`${other.recording}/${other.number}`, showingTitle(other)]);
  const makeAudience = async () => {
    toast("Making the audience. A long film takes some minutes.", "idle");
    await download(`${url}/audience`, `${showing.recording}-audience.npz`);
    return "The audience is in your downloads. Start the service with --audience and that file.";
  };
  fill(
    byId("response"),
    h("h2", headline(response)),
    response.cautions.map((text) => h("p.notice", { "data-tone": "warn" }, text)),
    h("div.chart", canvas),
    key,
    h("p.note", `Shown ${showingTitle(showing)}. Click the curve to see that moment. `, response.luminance_finding),
    comparison,
    h(
      "div.row.bottom",
      others.length > 0 &&
        field("Compare with", select("beside", [["", "No other showing"], ...others], { onchange: action(compare) })),
      button("Make an audience", makeAudience),
      button("Get the report", () => fetchReport(showing.recording, "teacher"), { class: "primary" }),
    ),
  );
  fill(
    byId("moments"),
    momentsCard("Most shared moments", "▲", response.most, goTo),
    momentsCard("Least shared moments", "▼", response.least, goTo),
  );
  byId("response").hidden = false;
  const stop = whileVisible(canvas, 200, () => {
    secondAt = drawCurve(canvas, response, video()?.currentTime ?? null);
  });
  return () => {
    stop();
    fill(byId("moments"));
    byId("response").hidden = true;
  };
}
