"""What each program that puts a headset on LSL sends, as far as its source and manuals tell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from neurochorus.drivers.events import Column

EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
_INSIGHT = ("AF3", "T7", "Pz", "T8", "AF4")
_EMOCAP = ("TP10", "Fz", "P3", "Cz", "C4", "TP9", "Pz", "P4", "F3", "C3", "O1", "F4", "Fpz", "O2")
_MUSE = ("TP9", "AF7", "AF8", "TP10")
_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
_DAISY = (*_CYTON, "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")
_UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
_CROWN = ("CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4")
_SMARTING = (*_DAISY, "Fz", "Cz", "Pz", "AFz", "CPz", "POz", "TP9", "TP10")

Content = Literal["eeg", "counter", "unix", "filled", "zero", "one", "level", "noise"]


@dataclass(frozen=True, slots=True)
class Field:
    """A column, what it holds, and for EEG the electrode."""

    column: Column
    content: Content
    site: str = ""


@dataclass(frozen=True, slots=True)
class Sender:
    """One outlet. In ``name`` and ``source_id``, ``{n}`` is the person's number and ``{run}`` the run's."""

    name: str
    source_id: str
    fields: tuple[Field, ...]
    rate: float
    chunk: int = 4  # 0 for uneven chunks
    type: str = "EEG"
    format: str = "float32"
    manufacturer: str = ""
    described: bool = True  # whether the header lists the columns
    stamped: Literal["sample", "push"] = "sample"
    epoch_stamps: bool = False
    modulus: int | None = None  # of the counter; None restarts it each second
    offset: float = 0.0  # what the EEG rides on, in the sender's unit
    microvolts_per_unit: float = 1.0
    step: float = 0.0  # of the converter, in the sender's unit
    rail: float | None = None
    sides: tuple["Sender", ...] = ()

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(field.site for field in self.fields if field.content == "eeg")

    def on(self, sites: Sequence[str]) -> "Sender":
        """The same sender with other electrodes."""
        first = next(index for index, field in enumerate(self.fields) if field.content == "eeg")
        eeg = _eeg(sites, self.fields[first].column.unit)
        return replace(self, fields=(*self.fields[:first], *eeg, *self.fields[first + len(self.sites) :]))


def _eeg(sites: Sequence[str], unit: str = "microvolts", spell: str = "{site}") -> tuple[Field, ...]:
    labels = [spell.format(site=site, upper=site.upper()) for site in sites]
    return tuple(Field(Column(a, unit, "EEG"), "eeg", b) for a, b in zip(labels, sites, strict=True))


def _other(content: Content, *labels: str, unit: str = "", type: str = "EEG") -> tuple[Field, ...]:
    return tuple(Field(Column(label, unit, type), content) for label in labels)


def _axes(*names: str) -> list[str]:
    return [name + axis for name in names for axis in "XYZ"]


def _emotivpro(sites: Sequence[str], model: str, markers: Sequence[str]) -> Sender:
    source_id = model + "-5A688F{n:02X}"
    stamp = _other("unix", "Timestamp", unit="seconds")
    lead = stamp + _other("counter", "Counter") + _other("filled", "Interpolate")

    def side(kind: str, rate: float, fields: tuple[Field, ...]) -> Sender:
        name = f"EmotivDataStream-{kind}"
        return Sender(name, source_id, fields, rate, chunk=1, type=kind, manufacturer="Emotiv")

    battery = _other("level", "BatteryPercent", "Overall")
    metrics = ("Engagement", "Excitement", "Focus", "Interest ", "Relaxation", "Stress")
    powers = [f"{site}/{band}" for site in sites for band in ("theta", "alpha", "betaL", "betaH", "gamma")]
    sides = (
        side("Motion", 32, lead + _other("noise", "Q0", "Q1", "Q2", "Q3", *_axes("ACC", "MAG"))),
        side("Performance-Metrics", 2, stamp + _other("level", *metrics)),
        side("Contact-Quality", 2, stamp + battery + _other("level", "Signal", *sites)),
        side("EEG-Quality", 2, stamp + battery + _other("level", "SampleRateQuality", *sites)),
        side("Band-Power", 8, stamp + _other("level", *powers)),
    )
    fields = lead + _eeg(sites) + _other("zero", *markers)
    return Sender(
        "EmotivDataStream-EEG", source_id, fields, 128, manufacturer="Emotiv", offset=4200, sides=sides
    )


def _legacy_emotiv() -> Sender:
    fields = (
        *_other("counter", "COUNTER", unit="uV"),
        *_other("zero", "INTERPOLATED", unit="uV"),
        *_other("level", "RAW_CQ", unit="uV"),
        *_eeg(EPOC, "uV"),
        *_other("noise", "GYROX", "GYROY", unit="uV"),
        *_other("unix", "TIMESTAMP", "ES_TIMESTAMP", unit="uV"),
        *_other("zero", "MARKER", "SYNC_SIGNAL", unit="uV"),
    )
    return Sender(
        "Emotiv", "edk1234", fields, 128, 0, format="double64", stamped="push", modulus=129, offset=4200
    )


def _muselsl() -> Sender:
    fields = _eeg(_MUSE) + _other("noise", "Right AUX", unit="microvolts")
    eeg = Sender(
        "Muse", "Muse00:55:DA:B0:00:{n:02X}", fields, 256, 12, manufacturer="Muse", epoch_stamps=True
    )
    sides = [("PPG", 64, 6, ("PPG1", "PPG2", "PPG3")), ("ACC", 52, 3, "XYZ"), ("GYRO", 52, 3, "XYZ")]
    others = tuple(
        replace(eeg, type=kind, rate=rate, chunk=chunk, fields=_other("noise", *labels, type=kind))
        for kind, rate, chunk, labels in sides
    )
    return replace(eeg, step=0.48828125, rail=1000, sides=others)


def _bluemuse() -> Sender:
    second = ("Secondary Timestamp (Base)", "Secondary Timestamp (Remainder)")
    fields = _MUSELSL.fields + _other("unix", second[0], type="timestamp")
    fields += _other("level", second[1], type="timestamp")
    name = "Muse-00{n:02X} (00:55:da:b0:00:{n:02x}) EEG"
    return replace(_MUSELSL, name=name, source_id="BlueMuse", fields=fields, sides=())


def _openbci(sites: Sequence[str], rate: float) -> Sender:
    eeg = Sender("obci_eeg1", "openbcigui", _eeg(sites), rate, 10, described=False, stamped="push")
    spectrum = replace(eeg, name="obci_eeg2", fields=_other("level", *[""] * 125))
    return replace(eeg, offset=20000, sides=(spectrum,))


def _unicorn(split: bool) -> Sender:
    parts = {
        "EEG": _eeg(_UNICORN),
        "ACC": _other("noise", *_axes("ACC")),
        "GYR": _other("noise", *_axes("GYR")),
        "BAT": _other("level", "Battery"),
        "CNT": _other("counter", "Counter"),
        "VALID": _other("one", "Validity"),
    }
    fields = sum(parts.values(), start=())
    whole = Sender(
        "Unicorn",
        "UN-2021.05.{n:02d}",
        fields,
        250,
        1,
        "Data",
        described=False,
        stamped="push",
        modulus=2**32,
    )
    if not split:
        return whole
    eeg, *sides = (replace(whole, name=f"Unicorn_{kind}", type=kind, fields=parts[kind]) for kind in parts)
    return replace(eeg, sides=tuple(sides))


_MUSELSL = _muselsl()
_EMOTIVPRO = _emotivpro(EPOC, "EPOCX", ("HardwareMarker", "Markers"))
_PLAIN = Sender("sim-{n:02d}", "sim-{n:02d}", _eeg(EPOC), 128)

SENDERS: dict[str, Sender] = {
    "plain": _PLAIN,
    "volts": replace(_PLAIN, fields=_eeg(EPOC, "V", "EEG {upper}-REF"), microvolts_per_unit=1e6, rate=500),
    "unlabelled": replace(_PLAIN, described=False),
    "emotivpro": _EMOTIVPRO,
    "emotivpro-18": _emotivpro(EPOC, "EPOCPLUS", ("HardwareMarker",)),
    "emotivpro-double": replace(_EMOTIVPRO, format="double64", rate=256, chunk=32),
    "emotivpro-insight": _emotivpro(_INSIGHT, "INSIGHT", ("HardwareMarker", "Markers")),
    "emotiv-legacy": _legacy_emotiv(),
    "emotiv-lsl": Sender(
        "Epoc X", "-41{n:03d}77{run:04d}0913", _eeg(EPOC), 256, 1, stamped="push", offset=4201, step=0.128205
    ),
    "emocap": Sender(
        "Emocap",
        "tablet-{n:02d}",
        _other("counter", "COUNTER") + _eeg(_EMOCAP, "counts", "{upper}") + _other("level", "CQ"),
        128,
        stamped="push",
        modulus=129,
        offset=8192,
        microvolts_per_unit=0.51,
        step=1,
    ),
    "muselsl": _MUSELSL,
    "bluemuse": _bluemuse(),
    "openbci": _openbci(_CYTON, 250),
    "openbci-daisy": _openbci(_DAISY, 125),
    "unicorn": _unicorn(split=False),
    "unicorn-split": _unicorn(split=True),
    "crown": Sender("Crown-{n:03d}", "{n:032x}", _eeg(_CROWN), 256, 16),
    "smarting": Sender("Android_EEG_{n:06d}", "", _eeg(_SMARTING) + _other("noise", *_axes("Gyro")), 250, 10),
}
