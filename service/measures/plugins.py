"""A measure of one's own: the ``window_measure`` decorator, and the guard around the function."""

import inspect
import math
import numbers
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import Field, create_model

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.background import Background
from neurochorus.service.core.formatting import printable, significant
from neurochorus.service.core.messages import Entry, Message, alert_message
from neurochorus.service.core.montage import Montage
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.validation import validated
from neurochorus.service.measures.base import Measure, Quantity, Room
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.registry import (
    PLUGIN_MODULE,
    describe_error,
    load_plugin,
    register,
    registered,
)
from neurochorus.service.measures.windows import WindowMeasure, Windows, room_windows

Function = TypeVar("Function", bound=Callable[..., Mapping[str, Any]])

_SLOW_IN_A_ROW = 5
_HUNG_AFTER = 60  # times ``slow_s``; a first call may spend this long compiling
_LONGEST_WAIT_S = 2.0  # windows stop queuing behind a call that has run for longer, which bounds memory
_LARGEST = 1e30  # the reports and LSL hold values in single precision
_BUSY = "the plug-in is still busy with earlier windows"
_MOST_FIELDS = 16


class PluginSettings(Settings):
    """What every plug-in's table has. The defaults of the window and step are the plug-in's own."""

    enabled: bool = True
    """Whether it is measured."""
    window_s: float = Field(1.0, ge=0.25, le=10)
    """Length of a window."""
    step_s: float = Field(0.5, ge=0.05, le=2, multiple_of=0.05)
    """Time between two windows."""
    slow_s: float = Field(0.25, gt=0, le=600)
    """Five calls in a row that take longer switch the plug-in off, as does one that takes 60 times this."""


def window_measure(
    *, fields: Mapping[str, str], window_s: float = 1.0, step_s: float = 0.5, title: str | None = None
) -> Callable[[Function], Function]:
    """Make a function a measure, named after the function and described by its docstring.

    The function gets ``windows`` (n, channels, samples): good windows from headsets with one montage, as
    float32 microvolts at 128 Hz. Rows are independent, and one person may have several. It returns, for each
    field, n numbers, with None for a window that has no value. If it has a parameter ``channels``, that gets
    the channels' names. Each further parameter needs a default, and becomes a key of the measure's table in
    the configuration.

    A function that raises, returns another shape or NaN, or is persistently slow is switched off with an
    alert. Its values are then null, with the reason.

    Parameters
    ----------
    fields : mapping of str to str
        The unit of each value, by name: 1 to 16 of them. Feedback, alerts and ``compare`` know a single
        field by the function's name, and several by their own.
    window_s : float
        Length of a window, from 0.25 to 10 seconds.
    step_s : float
        Time between two windows: a multiple of 0.05 seconds, up to 2.
    title : str, optional
        What the pages and the report call the measure. By default, its name.

    Returns
    -------
    callable
        A decorator that registers the function with this process, and returns it unchanged.

    Raises
    ------
    InputError
        If a name is taken or unusable, or an argument is out of range.
    """
    validated(PluginSettings, {"window_s": window_s, "step_s": step_s})
    texts = isinstance(fields, Mapping) and all(isinstance(text, str) for text in (*fields, *fields.values()))
    if not (texts and 1 <= len(fields) <= _MOST_FIELDS):
        raise InputError(
            f'fields: give 1 to {_MOST_FIELDS} names, each with its unit, as in {{"rms": "uV"}}.'
        )

    def decorate(function: Function) -> Function:
        name, plain = function.__name__, inspect.unwrap(function)
        heading = str(title or name.replace("_", " ").capitalize())
        description = " ".join((inspect.getdoc(function) or "").partition("\n\n")[0].split())
        declared = [
            Quantity(name, heading, unit, description.rstrip("."), key)
            if len(fields) == 1
            else Quantity(key, key.replace("_", " ").capitalize(), unit)
            for key, unit in fields.items()
        ]
        attributes = {
            "name": name,
            "title": heading,
            "description": description,
            "quantities": [
                replace(each, limits=(-math.inf, math.inf), pages=("operator", "workload"))
                for each in declared
            ],
            "settings_model": _settings_model(function, window_s, step_s),
            "function": staticmethod(function),
            "file": plain.__code__.co_filename,
            "declaration": {"fields": dict(fields), "window_s": window_s, "step_s": step_s, "title": title},
        }
        register(type(name, (PluginMeasure,), attributes))
        return function

    return decorate


def plugin_loaders() -> list[Callable[[], object]]:
    """What gives another process the plug-ins of this one. A file is run there, as it may hold anything."""
    loaders: dict[str, Callable[[], object]] = {}
    for name, measure in registered().items():
        if not issubclass(measure, PluginMeasure):
            continue
        if (module := measure.function.__module__).startswith(PLUGIN_MODULE):
            loaders[module] = partial(load_plugin, Path(sys.modules[module].__file__ or ""))
        else:
            loaders[name] = partial(_declare, measure.function, measure.declaration)
    return list(loaders.values())


def _declare(function: Callable[..., Any], declaration: Mapping[str, Any]) -> None:
    window_measure(**declaration)(function)


def _settings_model(function: Callable[..., Any], window_s: float, step_s: float) -> type[Settings]:
    keys: dict[str, Any] = {
        key: (Annotated[float, *PluginSettings.model_fields[key].metadata], float(default))
        for key, default in (("window_s", window_s), ("step_s", step_s))
    }
    for key, parameter in list(inspect.signature(function).parameters.items())[1:]:
        kind = type(parameter.default)
        if key == "channels":
            continue
        if (
            kind not in (bool, int, float, str)
            or key in PluginSettings.model_fields
            or hasattr(Settings, key)
            or key[0] == "_"
        ):
            raise InputError(
                f"The parameter {key!r} of {function.__name__} cannot be a setting. Give it a number, "
                "text or truth value as its default, and a name that the table does not have already."
            )
        keys[key] = (kind, parameter.default)
    return create_model(function.__name__, __base__=PluginSettings, **keys)


class PluginMeasure(WindowMeasure):
    """Calls the function on a thread of its own, so that neither a slow nor a hung one holds up the rest."""

    function: ClassVar[Callable[..., Any]]
    file: ClassVar[str]
    declaration: ClassVar[dict[str, Any]]  # the decorator's arguments
    settings: PluginSettings

    def __init__(self, settings: PluginSettings) -> None:
        super().__init__(settings)
        self.failure: str | None = None  # why it has been switched off
        self._options = settings.model_dump(exclude=set(PluginSettings.model_fields))
        self._takes_channels = "channels" in inspect.signature(type(self).function).parameters
        self._caller, self._batcher = Background(True, self.name), Background(False, self.name)
        self._slow_calls, self._alerted = 0, False
        self._waiting: list[Windows] = []
        self._job: Future[list[Message]] | None = None
        self._job_t = 0.0  # the end of the job's newest window

    @property
    def notice(self) -> str:
        return f"The plug-in {self.name} is switched off: {self.failure}." if self.failure else ""

    def method(self) -> str:
        windows = f"windows of {self.window_s:g} s every {self.step_s:g} s"
        return f"{self.title} came from the plug-in {self.name}, in {windows}."

    def start(self, room: Room) -> None:
        self._batcher = Background(room.live, f"{self.name} windows")

    def close(self) -> None:
        self._caller.shutdown()
        self._batcher.shutdown()

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        for batch in room_windows(headsets, self.name, self.window_s, self.step_s):
            latest = self._job_t + self.step_s + _LONGEST_WAIT_S if self._job else math.inf
            batch.reasons |= {k: _BUSY for k, (t, _) in enumerate(batch.due) if t > latest}
            if len(batch.reasons) == len(batch.due):  # so that a hung plug-in gathers no samples
                batch.samples = batch.samples[:, :, :0].copy()
            self._waiting.append(batch)
        return self.poll(math.inf)

    def poll(self, t: float) -> list[Message]:
        """One job at a time. Windows that fall due meanwhile go into the next one together."""
        messages = []
        while self._job.done() if self._job else self._waiting:
            if self._job:
                messages += self._job.result()
                self._job = None
            else:
                batches, self._waiting = self._waiting, []
                self._job_t = max(t for batch in batches for t, _ in batch.due)
                self._job = self._batcher.submit(self.measure, batches)
        if self.failure and not self._alerted:
            self._alerted = True
            messages.append(alert_message(f"{self.name}_failed", True, self._job_t, self.notice))
        return messages

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Entry]:
        if not self.failure:
            try:
                return self._timed_call(montage, windows)
            except InputError as error:
                self.failure = str(error)
        return [self.blank(f"the plug-in is switched off: {self.failure}") for _ in windows]

    def _timed_call(self, montage: Montage, windows: np.ndarray) -> list[Entry]:
        slow_s, began = self.settings.slow_s, time.perf_counter()
        remedy = f"Make it faster, or raise {self.name}.slow_s"
        try:
            entries = self._caller.submit(self._call, montage, windows).result(_HUNG_AFTER * slow_s)
        except TimeoutError:
            raise InputError(f"it did not answer within {_HUNG_AFTER * slow_s:g} s. {remedy}") from None
        self._slow_calls = self._slow_calls + 1 if time.perf_counter() - began > slow_s else 0
        if self._slow_calls >= _SLOW_IN_A_ROW:
            raise InputError(
                f"it is too slow: {_SLOW_IN_A_ROW} calls in a row took over {slow_s:g} s. {remedy}"
            )
        return entries

    def _call(self, montage: Montage, windows: np.ndarray) -> list[Entry]:
        options = self._options | ({"channels": list(montage.labels)} if self._takes_channels else {})
        try:
            returned = type(self).function(windows, **options)
        except BaseException as error:
            raise InputError(f"it raised {describe_error(error, self.file)}") from None
        columns = {
            each.field: _checked_column(returned, each.field, len(windows)) for each in self.quantities
        }
        entries = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return [
            each | {"reason": "the plug-in gave no value"} if None in each.values() else each
            for each in entries
        ]


def _checked_column(returned: Any, field: str, n: int) -> list[float | None]:
    if not isinstance(returned, Mapping) or field not in returned:
        raise InputError(f"it did not return a dictionary with the field {field!r}")
    try:
        column = np.ma.asarray(returned[field])
    except Exception:
        column = np.ma.asarray(None)
    if column.shape != (n,):
        raise InputError(f"it returned the shape {column.shape} for {field!r}, where {n} windows need ({n},)")
    values = column.tolist()  # a masked value becomes None
    for value in values:
        if value is not None and not (isinstance(value, numbers.Real) and abs(float(value)) < _LARGEST):
            found = printable(repr(value), 20).replace("nan", "NaN")
            raise InputError(f"it returned {found} for {field!r}. Give a finite number, or None for no value")
    return [None if value is None else significant(float(value), 7) for value in values]


def recorded_plugin(description: Mapping[str, Any]) -> Measure:
    """A stand-in with the declaration that a recording kept, so that its report needs none of the code."""
    attributes = {name: description[name] for name in ("name", "title", "description")} | {
        "quantities": [
            Quantity(**each | {"pages": ()}, limits=(-math.inf, math.inf))
            for each in description["quantities"]
        ],
        "method": lambda _: description["method"],
    }
    return type(description["name"], (Measure,), attributes)(PluginSettings())
