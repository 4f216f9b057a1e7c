"""A faked Muse behind ``navigator.bluetooth``, and the packets that real ones send."""

from datetime import datetime

import numpy as np

from support.data import recordings

# `fakeMuse.play(packets)` sends [seconds, characteristic, hex] while the headset is told to stream.
_FAKE = """
const uuid = (id) => `273e00${id}-4c4d-454d-96be-f03bac821358`;
const characteristics = new Map(IDS.map((id) => [uuid(id), Object.assign(new EventTarget(), {
  async startNotifications() { this.notifying = true; },
  async writeValue(bytes) {
    const text = new TextDecoder().decode(bytes.slice(1));
    if (id !== "01" || bytes[0] !== text.length || !text.endsWith("\\n")) throw new Error("not a command");
    fakeMuse.commands.push(text.trim());
    fakeMuse.streaming ||= text.trim() === START;
  },
})]));
const device = Object.assign(new EventTarget(), { name: IDS.includes("13") ? "MuseS-77A1" : "Muse-1E58" });
const notFound = () => Promise.reject(new DOMException("", "NotFoundError"));
const service = { getCharacteristic: async (name) => characteristics.get(name) ?? notFound() };
device.gatt = {
  connect: async () => (fakeMuse.connections++, device.gatt),
  getPrimaryService: async (id) => (id === 0xfe8d ? service : notFound()),
  disconnect() {
    fakeMuse.streaming = false;
    device.dispatchEvent(new Event("gattserverdisconnected"));
  },
};
window.fakeMuse = {
  commands: [], connections: 0, streaming: false, sent: 0, drop: () => device.gatt.disconnect(),
  async play(packets) {
    const start = performance.now();
    for (const [seconds, id, hex] of packets) {
      const wait = start + 1000 * seconds - performance.now();
      if (wait > 1) await new Promise((resolve) => setTimeout(resolve, wait));
      const target = characteristics.get(uuid(id));
      if (!this.streaming || !target.notifying) continue;
      target.value = new DataView(Uint8Array.from(hex.match(/../g), (byte) => parseInt(byte, 16)).buffer);
      target.dispatchEvent(new Event("characteristicvaluechanged"));
      this.sent++;
    }
  },
};
Object.defineProperty(navigator, "bluetooth", { value: { requestDevice: async () => device } });
"""


def fake_bluetooth(athena=False):
    ids, start = (["01", "13", "14"], "dc001") if athena else (["01", "03", "04", "05", "06", "0b"], "d")
    return f"{{ const IDS = {ids}, START = {start!r}; {_FAKE} }}"


def classic_packets(counts, first=0):
    """From 12-bit counts (4, n), with a battery at 73 % once a second."""
    packets = []
    for at in range(0, counts.shape[1] - 11, 12):
        number, t = (first + at // 12) % 65536, (at + 11) / 256
        for channel in (2, 3, 1, 0):
            values = "".join(f"{count:03x}" for count in counts[channel, at : at + 12])
            packets.append([t, f"0{3 + channel}", f"{number:04x}{values}"])
        if number % 21 == 0:
            packets.append([t, "0b", f"0000{73 * 512:04x}" + "00" * 16])
    return packets


def athena_packets(preset):
    (path,) = recordings(f"packets/muse-athena-{preset}.txt")
    rows = [line.split() for line in path.read_text().splitlines()]
    times = np.array([datetime.fromisoformat(row[0]).timestamp() for row in rows])
    return [[float(t), row[1][6:8], row[2]] for t, row in zip(times - times[0], rows, strict=True)]


def athena_microvolts(packets):
    """(n, 4), by another way than the page's: each block as one long number."""
    lengths, rows = {0x34: 30, 0x35: 40, 0x36: 40, 0x47: 36, 0x53: 24, 0x98: 20}, []
    for data in (bytes.fromhex(packet[2]) for packet in packets):
        at = 9
        while at < len(data):
            if data[at] in (0x11, 0x12):
                whole = int.from_bytes(data[at + 5 : at + 33], "little")
                block = np.reshape([whole >> 14 * n & 0x3FFF for n in range(16)], (-1, 4 * (data[at] - 0x10)))
                rows += block[:, :4].tolist()
            at += 5 + lengths.get(data[at], 28)
    return (np.array(rows) - 8192) * 1450 / 16383
