// The ways in for each kind of headset. `view(done)` gives its QR code, form or steps.

import { api } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { form } from "../../shell/actions.js";
import { checkbox, field, numberField, select } from "../../shell/fields.js";
import { linkView } from "./links.js";

const BOARD_KEYS = {
  serial_port: "Serial port",
  serial_number: "Serial number",
  mac_address: "Bluetooth address",
  ip_address: "IP address",
  ip_port: "Port",
};

const steps = (...lines) =>
  h(
    "ol.stack",
    lines.map((line) => h("li", line)),
  );

/** `settingsOf` gets the form's controls. The new source shows in the list below, with what to do next. */
function sourceForm(settingsOf, ...children) {
  const add = (controls) => api("POST", "/api/sources", settingsOf(controls)).then(() => "The source is added.");
  return form(".stack", add, children, h("div", h("button.primary", "Add")));
}

function udpForm(kind, port, others, ...children) {
  const settingsOf = (controls) => ({
    kind,
    port: Number(controls.port.value),
    ...(controls.open.checked && { host: "0.0.0.0" }),
    ...others(controls),
  });
  return sourceForm(
    settingsOf,
    h("div.fields", numberField("Port", "port", port, { min: 0, max: 65535, step: 1 }), children),
    checkbox("Listen to other devices on this network", { name: "open" }),
    h("p.note", "A phone or tablet needs this. Anybody on the network can then send to that port."),
  );
}

async function museView(done) {
  const purpose =
    "Everyone scans this with their own phone, tablet or Chromebook, presses Connect and picks their Muse. " +
    "If the browser warns of the certificate, they choose Advanced, then Proceed.";
  return linkView(purpose, await api("POST", "/api/sender/link"), done);
}

const oscView = async () => [
  steps(
    "Add the source here. Its address then shows below.",
    "In Mind Monitor or the Muse app, enter that address and port as the OSC target, and start streaming.",
  ),
  h("p.note", "These apps send no times, so ISC counts such headsets only at low frequencies."),
  udpForm("osc", 5000, () => ({})),
];

function cortexView() {
  const given = (controls) =>
    ["client_id", "client_secret"].map((name) => [name, controls[name].value.trim()]).filter(([, text]) => text);
  return Promise.resolve([
    steps(
      "Install EMOTIV Launcher on this computer, sign in, and switch the headsets on.",
      "In your Emotiv account, make a Cortex app with EEG access, and enter its id and secret here.",
      "Approve the app when the Launcher asks.",
    ),
    sourceForm(
      (controls) => ({ kind: "cortex", ...Object.fromEntries(given(controls)) }),
      h(
        "div.fields",
        field("Client id", h("input", { name: "client_id", autocomplete: "off" })),
        field("Client secret", h("input", { name: "client_secret", type: "password", autocomplete: "off" })),
      ),
    ),
    h("p.note", "Raw EEG of an EPOC needs a paid licence. With EmotivPRO, its LSL outlet will do instead."),
  ]);
}

async function boardView() {
  const { problem, boards, serial_ports: ports } = await api("GET", "/api/sources/boards");
  if (problem) throw new Error(problem);
  const input = (name) => h("input", { name, list: name === "serial_port" && "serial-ports" });
  const fields = Object.entries(BOARD_KEYS).map(([name, label]) => [name, field(label, input(name))]);
  const choices = boards.map(({ name, title }) => [name, title]);
  const needs = () => boards.find(({ name }) => name === board.value).needs;
  const adapt = () => fields.forEach(([name, element]) => (element.hidden = !needs().includes(name)));
  const board = select("board", choices, { onchange: adapt });
  const settingsOf = (controls) => {
    const given = needs().map((name) => [name, controls[name]?.value.trim()]);
    return { kind: "brainflow", board: board.value, ...Object.fromEntries(given.filter(([, text]) => text)) };
  };
  adapt();
  return [
    h("p", "Plug its dongle into this computer, or pair it, and close the maker's own program."),
    sourceForm(
      settingsOf,
      h(
        "div.fields",
        field("Board", board),
        fields.map(([, element]) => element),
      ),
      h(
        "datalist",
        { id: "serial-ports" },
        ports.map((value) => h("option", { value })),
      ),
    ),
  ];
}

const scannerView = async () => [
  h("p", "Add the source here, and have each tablet send its raw packets to the address that then shows below."),
  udpForm(
    "sbs2",
    5001,
    (controls) => ({ layout: controls.layout.value }),
    field(
      "Electrodes",
      select("layout", [
        ["epoc", "EPOC"],
        ["emocap", "Emocap"],
      ]),
    ),
  ),
];

const lslView = async () => [
  steps(
    "Switch each headset on, and start its LSL stream in the headset's own program.",
    "Put that computer or tablet on the same network as this service.",
    "Each headset shows within a few seconds. If one does not, see below.",
  ),
  h("p.note", "EmotivPRO: Settings > LSL > Outlet. OpenBCI GUI: the Networking widget. muselsl: --lsltime."),
];

export const ROUTES = [
  { title: "Muse", hint: "With Chrome on a phone, tablet or laptop", view: museView },
  { title: "Muse on an iPad or iPhone", hint: "With Mind Monitor or the Muse app", view: oscView, kind: "osc", source: "OSC" },
  { title: "Emotiv", hint: "EPOC, Insight, Flex", view: cortexView, kind: "cortex", source: "Emotiv Cortex" },
  { title: "OpenBCI, Unicorn, Crown", hint: "And others, by BrainFlow", view: boardView, kind: "brainflow", source: "BrainFlow" },
  { title: "Smartphone Brain Scanner", hint: "EPOC or Emocap on a tablet", view: scannerView, kind: "sbs2", source: "Brain Scanner" },
  { title: "An app with LSL", hint: "EmotivPRO, OpenBCI GUI, BlueMuse", view: lslView, usesLsl: true },
];
