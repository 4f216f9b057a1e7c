// A Muse over Web Bluetooth, which is connected again whenever it drops out.

import { elapsed, pause } from "../core/clock.js";
import { AthenaPackets, CHANNELS, ClassicPackets } from "./packets.js";

const SERVICE = 0xfe8d;
const [CONTROL, FIRST_ELECTRODE, BATTERY, ATHENA_DATA] = [0x01, 0x03, 0x0b, [0x13, 0x14]];
const CLASSIC_START = ["h", "p21", "s", "d"];
const ATHENA_START = ["v6", "s", "h", "p1041", "s", "dc001", "dc001", "L1", "s"];
const [COMMAND_MS, RETRY_MS, KEEP_ALIVE_MS] = [100, 1000, 2000];
const SILENCE_S = 5;

const uuid = (number) => `273e00${number.toString(16).padStart(2, "0")}-4c4d-454d-96be-f03bac821358`;

/** Shows the browser's list of headsets. It must follow a tap. */
export const chooseDevice = () => navigator.bluetooth.requestDevice({ filters: [{ services: [SERVICE] }] });

export class Muse {
  /** Whether samples are coming. */
  sending = false;
  battery = null;
  #device;
  #onFrame;
  #heard = 0;
  #stopped = false;

  constructor(device, onFrame) {
    this.#device = device;
    this.#onFrame = onFrame;
    this.#run();
  }

  stop() {
    this.#stopped = true;
    this.#device.gatt.disconnect();
  }

  async #run() {
    while (!this.#stopped) {
      const listening = new AbortController();
      await this.#stream(listening.signal).catch(() => {});
      listening.abort();
      this.sending = false;
      this.#device.gatt.disconnect();
      await pause(RETRY_MS);
    }
  }

  /** Ends when the link does, or falls silent. */
  async #stream(signal) {
    const service = await (await this.#device.gatt.connect()).getPrimaryService(SERVICE);
    const find = (number) => service.getCharacteristic(uuid(number));
    const listen = async (number, take) => {
      const characteristic = await find(number);
      const onValue = ({ target }) => this.#hand(take(target.value, elapsed()));
      characteristic.addEventListener("characteristicvaluechanged", onValue, { signal });
      await characteristic.startNotifications();
    };
    const control = await find(CONTROL);
    const command = (text) => control.writeValue(Uint8Array.of(text.length + 1, ...new TextEncoder().encode(`${text}\n`)));
    const isAthena = await find(ATHENA_DATA[0]).then(Boolean, () => false);
    await listen(CONTROL, () => []);
    await (isAthena ? this.#listenToAthena(listen) : this.#listenToClassic(listen));
    for (const text of isAthena ? ATHENA_START : CLASSIC_START) await command(text).then(() => pause(COMMAND_MS));
    this.#heard = elapsed();
    const dropped = new Promise((resolve) => {
      this.#device.addEventListener("gattserverdisconnected", () => resolve(true), { signal });
    });
    while (!this.#stopped && !(await Promise.race([dropped, pause(KEEP_ALIVE_MS)]))) {
      if (elapsed() > this.#heard + SILENCE_S) return;
      if (!isAthena) await command("k");
    }
  }

  async #listenToClassic(listen) {
    const packets = new ClassicPackets();
    for (const channel of CHANNELS.keys())
      await listen(FIRST_ELECTRODE + channel, (view, t) => packets.add(channel, view, t));
    await listen(BATTERY, (view) => ((this.battery = ClassicPackets.battery(view)), []));
  }

  async #listenToAthena(listen) {
    const packets = new AthenaPackets();
    const take = (view, t) => {
      const frames = packets.add(view, t);
      this.battery = packets.battery;
      return frames;
    };
    await listen(ATHENA_DATA[0], take);
    await listen(ATHENA_DATA[1], take).catch(() => {}); // not every firmware has the second
  }

  #hand(frames) {
    for (const frame of frames) {
      [this.sending, this.#heard] = [true, elapsed()];
      this.#onFrame(frame);
    }
  }
}
