"""What the sample clock remembers. Times are in seconds; a *residual* is a stamp minus the fitted line."""

import numpy as np

N_FITS = 3

_REAL = [
    "nominal",  # the declared period
    "modulus",  # of the counter; 0 for none
    "origin",  # the stamp at which the line starts, so that epoch stamps keep their precision
    "setback",  # added to stamps, to undo jumps of the sender's clock into the past
    "x",  # nominal time of the last sample since the origin, lost samples included
    "time",  # last output
    "ahead",  # how far that output was ahead of the line, which it approaches without steps
    "stamp",  # last plausible stamp
    "residual",
    "counter",
    "regular_step",  # the period of perfectly regular stamps
    "regular_steps",
    "fit_x",  # the line is x + level + slope * (x - fit_x)
    "level",
    "slope",
    "error",  # typical miss of the line in predicting the earliest stamp of a block
    "scatter",  # typical change of residual from one delivery to the next
    "jitter",  # mean delay above the line
    "bunched",  # share of recent stamps that follow the one before at once
    "bunch_delay",  # mean delay of the last stamp of a bunch
    "doubt",  # a recent shift of the stamps that no loss explains
    "block_start",
    "block_low",  # lowest residual of the block
    "block_x",
    "block_sum",
    "floor",  # lowest recent residual, let rise as fast as the line may be wrong
    "late_start",  # a run of late stamps: a stall or a loss
    "late_low",
    "late_level",  # where the run last stopped falling
    "late_level_x",
    "late_patience",  # how long to wait for a second delivery
    "early_low",
    "lost_x",  # when a loss was last inferred from stamps
    "far_residual",
]
_WHOLE = [
    "started",
    "regular",  # stamps pass unchanged
    "counted",  # steps for which the counter has made sense
    "owed",  # dropped samples that the next one must report as missing
    "rounded",  # successive stamps that are whole hundredths of a second
    "changes",  # deliveries seen
    "bunches",
    "blocks",
    "block_samples",
    "block_changes",
    "late",  # samples in the run of late stamps
    "late_changes",
    "doubted",  # the last of those, which are late enough to follow a loss that matters
    "astray",  # the run has lasted, far from the line, yet is undecided
    "early",  # samples in a run of stamps far too early
    "far",  # samples in a run of stamps nowhere near the line
]
# Fading least-squares sums about (fit_x, 0) for each fit, its line, and its recent prediction error.
_FITS = ["w", "wx", "wy", "wxx", "wxy", "levels", "slopes", "errors"]

STATE = np.dtype(
    [(name, "f8") for name in _REAL]
    + [(name, "i8") for name in _WHOLE]
    + [(name, "f8", (N_FITS,)) for name in _FITS],
    align=True,
)
