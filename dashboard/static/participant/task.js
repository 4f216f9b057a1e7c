// The calibration's task: is this sum right? Easy and hard sums come at one pace and are answered alike, so
// that only the thinking differs.
import { byId, setText } from "../core/dom.js";
import { duration } from "../core/format.js";

const SUM_S = 6;

const between = (low, high) => low + Math.floor(Math.random() * (high - low + 1));

function newSum(hard) {
  const terms = hard ? [between(46, 89), between(17, 49), between(16, 39)] : [between(1, 8), 1, 0];
  const [a, b, c] = terms;
  const right = Math.random() < 0.5;
  // A wrong hard sum mostly keeps its last digit, which would otherwise give it away.
  const error = hard ? [-10, 10, -10, 10, -2, 2][between(0, 5)] : 3;
  return { text: `${a} + ${b} − ${c} = ${a + b - c + (right ? 0 : error)}`, right };
}

export class Task {
  #key = null;
  #sum = null;

  constructor() {
    for (const [id, answer] of [
      ["right", true],
      ["wrong", false],
    ])
      byId(id).addEventListener("click", () => this.#answer(answer));
    addEventListener("keydown", ({ key }) => {
      if (key === "ArrowLeft" || key === "ArrowRight") this.#answer(key === "ArrowLeft");
    });
  }

  /** `calibration` is this person's part of the status. Returns whether the task is showing. */
  show(calibration, now) {
    const { phase, until, guided, remaining_s: remaining } = calibration ?? {};
    const running = Boolean(guided) && ["baseline", "easy", "hard"].includes(phase);
    byId("task").hidden = !running;
    if (!running) return ((this.#key = this.#sum = null), false);
    const resting = phase === "baseline";
    const key = `${until} ${resting || Math.max(1, Math.ceil((until - now) / SUM_S))}`;
    if (key !== this.#key) {
      [this.#key, this.#sum] = [key, resting ? null : newSum(phase === "hard")];
      setText(byId("sum"), this.#sum?.text ?? "+");
      const rest = "Rest your eyes on the cross, and sit still. Sums will follow: work each out in your head.";
      setText(byId("task-text"), resting ? rest : "Is this right? Keep still, and do not speak.");
    }
    byId("right").disabled = byId("wrong").disabled = !this.#sum;
    setText(byId("task-remaining"), `${duration(remaining)} left`);
    return true;
  }

  #answer(answer) {
    if (!this.#sum) return;
    setText(byId("task-text"), `${answer === this.#sum.right ? "Correct" : "Not so"}. The next comes soon.`);
    this.#sum = null;
  }
}
