// Sound and vibration. Both follow what the page shows, and browsers allow neither before a tap.

const VOLUME = 0.12;
const SILENT_AFTER_S = 1;
const HIGH_FOR_S = 2;
const LOW_FOR_S = 2;
const QUIET_FOR_S = 15;

export class Tone {
  #audio = null;
  #gain;
  #voice;

  switch(on) {
    this.#audio?.close();
    this.#audio = on ? new AudioContext() : null;
    if (!on) return;
    this.#gain = new GainNode(this.#audio, { gain: 0 });
    this.#voice = new OscillatorNode(this.#audio, { frequency: 330 });
    this.#voice.connect(this.#gain).connect(this.#audio.destination);
    this.#voice.start();
  }

  /** Sounds during a reward. Its end is always booked, so a page that is put to sleep falls silent. */
  follow({ reward, level }) {
    if (!this.#audio) return;
    const time = this.#audio.currentTime;
    this.#gain.gain.cancelScheduledValues(time);
    this.#gain.gain.setTargetAtTime(reward ? VOLUME : 0, time, 0.04);
    this.#gain.gain.setTargetAtTime(0, time + SILENT_AFTER_S, 0.04);
    if (reward) this.#voice.frequency.setTargetAtTime(220 * 2 ** (level ?? 0.5), time, 0.1);
  }
}

/** Notices a fall: high for a while, then low for a while. A lost signal is no fall. */
export class Fall {
  #low = null;
  #since = 0;
  #armed = false;
  #last = -Infinity;

  /** `low` is true, false, or null where nothing is known. Returns true once for each fall. */
  update(low, t) {
    if (low !== this.#low) [this.#low, this.#since] = [low, t];
    if (low === null) this.#armed = false;
    if (low === false && t - this.#since >= HIGH_FOR_S) this.#armed = true;
    if (!(low && this.#armed && t - this.#since >= LOW_FOR_S && t - this.#last >= QUIET_FOR_S)) return false;
    [this.#armed, this.#last] = [false, t];
    return true;
  }
}
