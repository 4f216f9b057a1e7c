// A participant's learning curve: each block of each recorded training, with that training's baseline.

import { drawAxes, layOut, rangeOf } from "../charts/axes.js";
import { begin, shorten, splitAtGaps, strokeRuns, write } from "../charts/canvas.js";
import { api, path } from "../core/api.js";
import { fill, h, table } from "../core/dom.js";
import { dateAndTime, precise } from "../core/format.js";
import { whileVisible } from "../core/frames.js";
import { button, toast } from "../shell/actions.js";
import { field, offer, select } from "../shell/fields.js";
import { fetchReport } from "../shell/reports.js";

const HEADINGS = ["Training", "Feedback", "Baseline", "Last block", "Blocks", "Report"];
const BLINDED = "While a study is blinded, its curve is of the feedback as shown, not of the person's own signal.";

function drawCurve(canvas, trainings) {
  const surface = begin(canvas);
  const { pen, em, colours } = surface;
  const values = trainings.flatMap(({ baseline, blocks }) => [baseline, ...blocks.map(({ mean }) => mean)]);
  const plot = layOut(surface, [0, values.length], rangeOf(values.filter(Number.isFinite)));
  drawAxes(surface, plot, () => []);
  let at = 0;
  for (const { started, baseline, blocks } of trainings) {
    const [left, right] = [plot.x(at + 0.5), plot.x(at + blocks.length + 0.5)];
    const points = blocks.map(({ mean }, block) => mean !== null && [plot.x(at + 1 + block), plot.y(mean)]);
    const level = baseline === null ? [] : [[left, right].map((x) => [x, plot.y(baseline)])];
    strokeRuns(pen, level, colours.series[1], em / 5.5);
    strokeRuns(pen, splitAtGaps(points), colours.accent, em / 5.5);
    strokeRuns(pen, points.filter(Boolean).map((point) => [point]), colours.accent, em / 1.6);
    const day = shorten(pen, dateAndTime(started), plot.x(blocks.length + 1) - plot.left);
    write(pen, day, (left + right) / 2, plot.bottom + 1.1 * em, colours.muted, "center");
    at += blocks.length + 1;
  }
}

function row({ recording, started, blinded, sham, study, unit, baseline, blocks }) {
  const kind = blinded ? "Blinded" : { true: "Sham", false: "True", null: "Not known" }[sham];
  return [
    dateAndTime(started),
    study ? `${kind}, in ${study}` : kind,
    precise(baseline, unit),
    precise(blocks.at(-1)?.mean ?? null, unit),
    String(blocks.length),
    button("Get the report", () => fetchReport(recording, "researcher")),
  ];
}

export class Course {
  #choice = select("participant", [], { onchange: () => this.refresh() });
  #curves = h("div.stack");
  #endings = [];
  #asked = 0;
  elements = [h("div.fields", field("Participant", this.#choice)), this.#curves];

  offer(participants) {
    const before = this.#choice.value;
    offer(this.#choice, participants.map(({ id, name }) => [id, name]));
    if (this.#choice.value !== before || !this.#asked) this.refresh();
  }

  choose(id) {
    this.#choice.value = id;
    this.refresh();
  }

  async refresh() {
    const [id, asked] = [this.#choice.value, ++this.#asked];
    try {
      const url = path`/api/participants/${id}/course`;
      const course = id ? await api("GET", url, undefined, { patient: true }) : { trainings: [], problems: [] };
      if (asked === this.#asked) this.#show(course);
    } catch (error) {
      toast(error.message, "bad");
    }
  }

  #show({ trainings, problems }) {
    this.#endings.splice(0).forEach((end) => end());
    const curve = (trains) => {
      const own = trainings.filter((training) => training.trains === trains);
      const canvas = h("canvas", { role: "img", "aria-label": `Learning curve of ${trains}` });
      this.#endings.push(whileVisible(canvas, 500, () => drawCurve(canvas, own)));
      return [
        h("h3", own[0].unit ? `${trains} (${own[0].unit})` : trains),
        h("div.chart", canvas),
        h("p.legend", h("span", h("i.line"), "Each block's mean"), h("span", h("i.level"), "Baseline")),
        own.some(({ blinded }) => blinded) && h("p.note", BLINDED),
        table(HEADINGS, own.map(row).reverse(), `Trainings of ${trains}`),
      ];
    };
    fill(
      this.#curves,
      problems.map((text) => h("p.notice", { "data-tone": "warn" }, text)),
      [...new Set(trainings.map(({ trains }) => trains))].map(curve),
      !trainings.length && h("p.note", "A training shows here if it is recorded, with its participant seated."),
    );
  }
}
