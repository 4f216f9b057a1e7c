// Adding a headset: which one it is leads to its route.

import { api, path, poll } from "../../core/api.js";
import { badge, facts, fill, h, show, table } from "../../core/dom.js";
import { count, sentence } from "../../core/format.js";
import { button } from "../../shell/actions.js";
import { openDialog } from "../../shell/dialog.js";
import { ROUTES } from "./routes.js";

const STATES = { starting: "idle", waiting: "idle", running: "good", failed: "bad" };
const VERDICTS = { usable: "good", limited: "warn", "not usable": "bad" };

/** A button for each kind of headset. */
export const headsetChoices = (onChoice) =>
  h(
    "div.routes",
    ROUTES.map((route) =>
      h("button", { type: "button", onclick: () => onChoice(route) }, h("b", route.title), h("small", route.hint)),
    ),
  );

function sourceRow({ id, settings, added, state, text, headsets, address }) {
  const route = ROUTES.find(({ kind }) => kind === settings.kind);
  const words = state === "running" ? count(headsets, "headset") : sentence(state).slice(0, -1);
  const remove = () => api("DELETE", path`/api/sources/${id}`).then(() => "The source is removed.");
  return [
    [route?.source ?? settings.kind, settings.board, address].filter(Boolean).join(" · "),
    [badge(STATES[state], words), text && h("p.note", text)],
    added ? button("Remove", remove, { class: "compact" }) : "In the configuration",
  ];
}

function checkUp({ listening, streams, causes }) {
  const stream = ({ name, verdict, rows }) =>
    h("div.stack", h("div.row", h("b", name), badge(VERDICTS[verdict] ?? "idle", verdict)), facts(rows));
  return [h("p.note", listening), streams.map(stream), h("h3", "If an LSL stream is not found"), facts(causes)];
}

export function openAddHeadset(first = null) {
  const [steps, sources, findings] = [h("div.stack"), h("div"), h("div.stack.check-up")];
  const doctor = h("details", h("summary", "What is on the network"), findings);
  const offer = () => fill(steps, h("h3", "Which headset do you have?"), headsetChoices(follow));
  async function follow(route) {
    const back = h("button.quiet.compact", { type: "button", onclick: offer }, "Another headset");
    const body = await route.view(offer).catch((error) => h("p.notice", { "data-tone": "bad" }, error.message));
    fill(steps, h("div.row.spread", h("h3", route.title), back), body);
    doctor.open ||= route.usesLsl;
    back.focus();
  }
  const showSources = (list) =>
    show(sources, list, () => list.length > 0 && table(["Source", "State", ""], list.map(sourceRow), "Sources"));
  openDialog("Add a headset", "medium", (keep) => {
    keep(poll("/api/sources", 1000, showSources));
    keep(poll("/api/doctor", 2000, (found) => show(findings, found, checkUp)));
    return [steps, sources, doctor];
  });
  if (first) follow(first);
  else offer();
}
