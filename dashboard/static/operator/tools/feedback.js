// The feedback loops that run, and starting another.

import { api, path, poll } from "../../core/api.js";
import { h, setText, show, table } from "../../core/dom.js";
import { NONE, duration, percent, sentence } from "../../core/format.js";
import { button } from "../../shell/actions.js";
import { openDialog } from "../../shell/dialog.js";
import { openParticipantLink } from "./links.js";
import { loopForm, measureTitle } from "./loop-form.js";
import { bandTitle } from "./protocol-fields.js";

const HEADINGS = ["Person", "Trains", "Now", "Threshold", "Rewarded", "Actions"];

export function progress({ phase, block, blocks, block_s: blockS, remaining_s: remaining, reason }) {
  const name = sentence(phase).slice(0, -1);
  const place =
    blockS && block && phase !== "finished" ? `, block ${block}${blocks ? ` of ${blocks}` : ""}` : "";
  const hindered = reason && !["rest", "finished"].includes(phase);
  return `${name}${place}${remaining === null ? "" : `, ${duration(remaining)} left`}${hindered ? `. ${sentence(reason)}` : ""}`;
}

export function trainsOf(loop) {
  const { measure, direction, sham, study, band } = loop;
  const kind = study ? ` (in the study ${study})` : sham ? " (sham)" : "";
  return `${band ? bandTitle(loop) : measureTitle(measure)}, ${direction}${kind}`;
}

const thresholdOf = ({ current_threshold: value, unit }) =>
  value === null ? NONE : `${Number(value.toPrecision(3))} ${unit.replace("uV^2", "µV²")}`;

function row({ id, name, trains }) {
  const stop = () => api("DELETE", path`/api/feedback/${id}`).then(() => "The loop has stopped.");
  const actions = h(
    "div.row.joined",
    button("QR code", () => openParticipantLink({ id, name })),
    button("Stop", stop),
  );
  return [name, trains, ...[0, 1, 2].map(() => h("span.changing")), actions];
}

/** The rows are kept and their changing cells rewritten, so that a button keeps its focus. */
function showLoops(element, loops, devices) {
  const rows = loops.map((loop) => {
    const { device: id } = loop;
    return { id, name: devices[id]?.name ?? id, trains: trainsOf(loop) };
  });
  show(element, rows, () =>
    rows.length ? table(HEADINGS, rows.map(row), "Loops") : h("p.note", "No loop is running."),
  );
  const texts = loops.flatMap((loop) => [progress(loop), thresholdOf(loop), percent(loop.reward_rate)]);
  element.querySelectorAll(".changing").forEach((cell, index) => setText(cell, texts[index]));
}

export function openFeedback(page, preferred = null) {
  const [running, starter] = [h("div", { id: "loops" }), loopForm(page, preferred)];
  const more = location.pathname === "/" && h("a", { href: "/training" }, "Watch them on the Training page");
  const known = { loops: [], logs: [], letters: "ABCD" };
  const learn = (news) => {
    starter.update(Object.assign(known, news));
    showLoops(running, known.loops, page.status.devices);
  };
  openDialog("Neurofeedback", "medium", (keep) => {
    keep(poll("/api/feedback", 500, (loops) => learn({ loops })));
    keep(poll("/api/feedback/logs", 5000, (logs) => learn({ logs })));
    keep(poll("/api/maps", 5000, ({ letters }) => learn({ letters })));
    return [starter.element, h("hr"), h("div.row.spread", h("h3", "Running"), more), running];
  });
}
