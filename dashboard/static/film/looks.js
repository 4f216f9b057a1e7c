// What is taken from the picture while it plays: changes in luminance, and small stills.

const SAMPLED = [96, 54];
const FURTHEST_S = 1;
const STILL_WIDTH = 320;
const STILL_EVERY_S = 2;
const LONGEST_STILL = 100000;

export class Looks {
  #video;
  #pen = new OffscreenCanvas(...SAMPLED).getContext("2d", { willReadFrequently: true });
  #still = document.createElement("canvas");
  #taken = new Set();
  #before = null;
  #position = NaN;

  constructor(video) {
    this.#video = video;
    this.#pen.imageSmoothingEnabled = false; // averaging would hide the change of fine patterns
    const height = Math.min(STILL_WIDTH, (STILL_WIDTH * video.videoHeight) / video.videoWidth);
    Object.assign(this.#still, { width: (height * video.videoWidth) / video.videoHeight, height });
  }

  /**
   * The mean squared change in grey level since the last look, or null after a seek. A busy browser does not
   * tell of every frame, and a cut between two looks must still count.
   */
  change(position) {
    const follows = position > this.#position && position <= this.#position + FURTHEST_S;
    this.#position = position;
    this.#pen.drawImage(this.#video, 0, 0, ...SAMPLED);
    const [before, { data }] = [this.#before, this.#pen.getImageData(0, 0, ...SAMPLED)];
    this.#before = data;
    if (!follows) return null;
    const grey = (pixels, at) => (pixels[at] + pixels[at + 1] + pixels[at + 2]) / 3;
    let sum = 0;
    for (let at = 0; at < data.length; at += 4) sum += (grey(data, at) - grey(before, at)) ** 2;
    return Number((sum / (data.length / 4)).toFixed(2));
  }

  /** A JPEG in Base64, or null if this part of the film has one, or the service would refuse it. */
  still(position) {
    const part = Math.floor(position / STILL_EVERY_S);
    if (this.#taken.has(part)) return null;
    this.#taken.add(part);
    this.#still.getContext("2d").drawImage(this.#video, 0, 0, this.#still.width, this.#still.height);
    const [, jpeg] = this.#still.toDataURL("image/jpeg", 0.7).split(",");
    return jpeg.startsWith("/9j/") && jpeg.length <= LONGEST_STILL ? jpeg : null;
  }
}
