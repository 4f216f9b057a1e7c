"""One loop: a window goes in, a decision comes out. Everything here runs on the windows' own times."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from neurochorus.service.core.messages import Entry
from neurochorus.service.feedback.blinding import Allotment, Surrogate
from neurochorus.service.feedback.inhibits import Inhibits
from neurochorus.service.feedback.protocols import quantity_of
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.feedback.sham import ShamPlayer, TrainingHistory
from neurochorus.service.feedback.threshold import TIME_TOLERANCE_S, Threshold, Trigger
from neurochorus.service.measures.registry import quantity

_INHIBITED_LEVEL = 0.4
_REST = "Resting between blocks."
FINISHED = "The session is over."
_LATE = "The signal is arriving too late to be rewarded. Check the network."


@dataclass(slots=True)
class Decision:
    """What was decided at one moment. Only :meth:`entry` may reach the participant."""

    t: float
    phase: str
    remaining_s: float | None
    block: int | None = None
    reason: str | None = None
    measured: float | None = None  # the person's true value, unsmoothed
    value: float | None = None
    threshold: float | None = None
    score: float | None = None
    shift: float | None = None
    trained_s: float | None = None
    reward: bool = False
    inhibited: bool = False

    def entry(self) -> Entry:
        level = None if self.score is None else round(0.5 + 0.5 * math.tanh(self.score / 2.0), 4)
        entry: Entry = {
            "value": None if self.value is None else float(f"{self.value:.5g}"),
            "reward": self.reward,
            "level": level,
            "phase": self.phase,
            "remaining_s": None if self.remaining_s is None else round(self.remaining_s, 1),
        }
        if self.inhibited and level is not None:
            entry |= {"level": min(level, _INHIBITED_LEVEL), "inhibited": True}
        return entry if self.reason is None else {**entry, "reason": self.reason}


class Loop:
    """Baseline, then blocks of training. With ``replayed``, a sham that plays that person's training."""

    def __init__(
        self,
        settings: LoopSettings,
        replayed: TrainingHistory | None = None,
        allotment: Allotment | None = None,
    ) -> None:
        self.id, self.settings, self.allotment = secrets.token_hex(6), settings, allotment
        self.quantity = quantity_of(settings) if settings.has_own_bands else quantity(settings.measure)
        self.inhibits = Inhibits(settings.inhibit)
        self.history = TrainingHistory(settings.dwell_s, settings.hysteresis)
        self.step_s = 0.0  # between windows, once known
        self.trained_s = 0.0
        self.rewarded_s = 0.0
        self.last_t = -math.inf
        self._last_dt = math.inf
        self._replayed = replayed
        self._player: ShamPlayer | None = None
        self._surrogate: Surrogate | None = None
        self._trigger = Trigger((replayed or settings).dwell_s, (replayed or settings).hysteresis)
        self._sign = 1.0 if settings.direction == "up" else -1.0
        self._smoothed: float | None = None
        self._baseline: list[float] = []
        self._baseline_s = 0.0
        self._threshold: Threshold | None = None
        self._training_since = 0.0

    def decide(self, t: float, entry: Entry, fresh: bool) -> Decision:
        """Take in the window that ends at ``t``, which is later than the one before."""
        measured = self.quantity.read(entry)
        scaled = self.quantity.scaled(measured)
        dt = self._smooth(t, scaled, entry.get("inhibits", ()))
        if self._threshold is None and self._smoothed is not None:
            self._extend_baseline(t, self._smoothed, dt)
        decision = self.idle(t, None)
        decision.measured = None if scaled is None else measured
        if decision.reason is None:
            if self._smoothed is None:
                decision.reason = entry.get("reason") or self._no_value()
            elif self._threshold is None:
                decision.value = self._shown(self._smoothed)
            elif fresh:
                self._train(decision, self._threshold, self._smoothed, dt)
                return decision
            else:
                decision.reason = _LATE
        self._trigger.reset()
        return decision

    def idle(self, t: float, reason: str | None) -> Decision:
        """A decision without a value or a reward, in the phase that holds at ``t``."""
        settings = self.settings
        if self._threshold is None:
            return Decision(t, "baseline", max(0.0, settings.baseline_s - self._baseline_s), None, reason)
        if settings.block_s is None:
            return Decision(t, "training", None, 1, reason)
        cycle_s = settings.block_s + settings.rest_s
        done, into = divmod(max(0.0, t - self._training_since) + TIME_TOLERANCE_S, cycle_s)
        block, resting = int(done) + 1, into >= settings.block_s
        if settings.blocks is not None and block + resting > settings.blocks:
            self.history.ended = True
            return Decision(t, "finished", None, settings.blocks, FINISHED)
        if resting:
            return Decision(t, "rest", cycle_s - into, block, _REST)
        return Decision(t, "training", settings.block_s - into, block, reason)

    @property
    def threshold(self) -> float | None:
        """In the measure's unit."""
        return None if self._threshold is None else self._shown(self._threshold.value)

    def _smooth(self, t: float, scaled: float | None, inhibits: Sequence[float]) -> float:
        """Update the smoothed value, afresh after a gap. Returns the time that this window stands for."""
        dt, self.last_t = round(t - self.last_t, 3), t
        unbroken = dt <= max(0.5, 1.5 * self.step_s)
        # The second of two equal intervals tells the step; one alone may be a dropout.
        if math.isfinite(dt) and (unbroken or dt == self._last_dt):
            self.step_s = dt
        self._last_dt = dt
        if scaled is None or self._smoothed is None or dt != self.step_s:
            self._smoothed = None if scaled is None else self._sign * scaled
            self._trigger.reset()
            kept = 0.0
        else:
            tau = self.settings.smoothing_s
            kept = math.exp(-dt / tau) if tau > 0.0 else 0.0
            self._smoothed = kept * self._smoothed + (1.0 - kept) * self._sign * scaled
        self.inhibits.update(inhibits, kept)
        return self.step_s

    def _extend_baseline(self, t: float, smoothed: float, dt: float) -> None:
        settings = self.settings
        if self._baseline_s < settings.baseline_s - TIME_TOLERANCE_S:
            self._baseline.append(smoothed)
            self.inhibits.extend_baseline()
            self._baseline_s += dt
            return
        number = None if isinstance(settings.threshold, str) else self.quantity.scaled(settings.threshold)
        fixed = None if number is None else self._sign * number
        threshold = self._threshold = Threshold(settings, self._baseline, self.quantity.spread, fixed)
        self.inhibits.set_limits()
        self._training_since = t
        if self.allotment and self.allotment.sham:
            self._surrogate = Surrogate(self._baseline)
        if self._replayed is not None:
            scores = [(value - threshold.value) / threshold.spread for value in self._baseline]
            self._player = ShamPlayer(self._replayed, scores)

    def _train(self, decision: Decision, threshold: Threshold, smoothed: float, dt: float) -> None:
        if self._surrogate:
            smoothed = self._surrogate.next(dt)
        if self._player is None:
            score = (smoothed - threshold.value) / threshold.spread
            shift = (threshold.value - threshold.first) / threshold.spread
            decision.inhibited = self.inhibits.exceeded
        else:
            score, shift, decision.inhibited = self._player.next(decision.t, dt)
            threshold.value = threshold.first + shift * threshold.spread
        decision.score, decision.shift, decision.trained_s = score, shift, self.trained_s
        decision.threshold = self._shown(threshold.value)
        decision.value = self._shown(threshold.value + score * threshold.spread)
        decision.reward = self._trigger.update(decision.t, -math.inf if decision.inhibited else score)
        if self._player is None:
            self.history.append(decision.t, self.trained_s, score, shift, decision.inhibited)
            threshold.learn(smoothed, decision.reward, dt)
        self.trained_s += dt
        self.rewarded_s += dt * decision.reward

    def _shown(self, signed: float) -> float:
        return self.quantity.unscaled(self._sign * signed)

    def _no_value(self) -> str:
        return f"{self.quantity.title} has no value: the signal is poor, or this headset cannot measure it."
