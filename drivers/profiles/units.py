"""The many ways to spell a unit of voltage."""

import re

_PREFIXES = {
    "": 1e6,
    "m": 1e3,
    "milli": 1e3,
    "u": 1.0,
    "μ": 1.0,
    "mu": 1.0,
    "micro": 1.0,
    "n": 1e-3,
    "nano": 1e-3,
}
_VOLTS = re.compile(rf"({'|'.join(_PREFIXES)})(?:v|volts?)")
_POWER_OF_TEN = re.compile(r"0|-[1-9]")  # MNE-LSL writes the exponent alone: "-6" is microvolts
_COUNTS = re.compile(r"(raw|adc)?(counts?|units?)?|lsb|bits?|adu")
_OTHER_QUANTITY = re.compile(
    r".*(ohms?|ω|²|\^2|/hz|/s2?)|db|hz|%|percent|g|dps|deg(rees)?|°c?|celsius|bpm|mmhg|[uμm]?s|(milli)?seconds?"
)
_IN_LABEL = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def _bare(unit: str) -> str:
    # "Â" is what remains of a micro sign that was written as UTF-8 and read as Latin-1.
    return "".join(unit.replace("Â", "").replace("_", "").casefold().split())


def microvolts_per(unit: str) -> float | None:
    """Microvolts in one ``unit``, or None if it is not a voltage."""
    bare = _bare(unit)
    if _POWER_OF_TEN.fullmatch(bare):
        return 10.0 ** (int(bare) + 6)
    volts = _VOLTS.fullmatch(bare.replace("-", ""))
    return _PREFIXES[volts[1]] if volts else None


def is_counts(unit: str) -> bool:
    return bool(_bare(unit)) and _COUNTS.fullmatch(_bare(unit)) is not None


def is_other_quantity(unit: str) -> bool:
    """Whether the unit shows that a column is not EEG: an impedance, a power, an acceleration."""
    return _OTHER_QUANTITY.fullmatch(_bare(unit)) is not None


def unit_in_label(label: str) -> str:
    """``"Fp1 (mV)"`` gives ``"mV"``; brackets that hold no unit give ``""``."""
    found = _IN_LABEL.search(label)
    unit = found[1].strip() if found else ""
    if _POWER_OF_TEN.fullmatch(unit):
        return ""
    return unit if microvolts_per(unit) or is_counts(unit) or is_other_quantity(unit) else ""
