"""Every measure that this process knows: the built-in ones, installed plug-ins, and those of ``--plugin``."""

import logging
import re
import sys
import traceback
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

from pydantic import create_model

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import printable
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.validation import Checked
from neurochorus.service.measures.bands import Bands
from neurochorus.service.measures.base import Measure, Quantity
from neurochorus.service.measures.connectivity import Connectivity
from neurochorus.service.measures.isc.measure import Isc
from neurochorus.service.measures.lzc import Lzc
from neurochorus.service.measures.microstates import Microstates
from neurochorus.service.measures.pair_synchrony import PairSynchrony
from neurochorus.service.measures.state import State
from neurochorus.service.measures.traces import Traces

ENTRY_POINT_GROUP = "neurochorus.measures"
PLUGIN_MODULE = "neurochorus_plugin_"  # how the name of a module from ``--plugin`` begins
# In the order of a report.
BUILT_IN = (Isc, Lzc, Bands, Microstates, State, Connectivity, PairSynchrony, Traces)

# A measure's name becomes a configuration table, a kind of message, a topic, a file and a column.
_RESERVED = frozenset(
    """alert alerts artifacts audience aux baseline_s con condition connectivity_pairs connectivity_summary
    correction coverage decisions device duration events eyes feedback good_seconds history in isc_devices
    isc_offline lsl lz76 lzc_channels marker markers microstate_statistics microstate_transitions mqtt nul
    online outputs pair_synchrony_pairs person prn profile protocol quality ratio readiness_potentials report
    response_clusters response_measures response_microstates responses room seconds server sleep_lzc
    sleep_stages slow_waves source status stimulus streams summary time_frequency version""".split()  # noqa: SIM905
)
_NAME = re.compile(r"(?!model_|wpli_|com\d$|lpt\d$)[a-z][a-z0-9_]{0,31}(?<!_change)")
_OWN_FIELDS = ("t", "device", "reason", "change")

log = logging.getLogger(__name__)
_measures: dict[str, type[Measure]] = {}


def register(measure: type[Measure]) -> None:
    """Raises InputError if one of its names is taken. A plug-in that is defined again replaces itself."""
    others = [each for each in _measures.values() if _origin(each) != _origin(measure)]
    taken = {
        name for each in others for name in (each.name, *(quantity.name for quantity in each.quantities))
    }
    names = {measure.name, *(quantity.name for quantity in measure.quantities)}
    for name in [*names, *(quantity.field for quantity in measure.quantities)]:
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{printable(name, 40)!r} cannot name a measure or its field. Use up to 32 small "
                "letters, digits and _, beginning with a letter, and with no model_ or wpli_ in front "
                "or _change behind."
            )
        if (
            name in taken
            or name in _OWN_FIELDS
            or (name in names and name in _RESERVED)
            or hasattr(Settings, name)
        ):
            raise InputError(f"The name {name!r} is taken. Give the measure or its field another.")
    _measures[measure.name] = measure


def _origin(measure: type[Measure]) -> tuple[str, str]:
    return getattr(measure, "file", measure.__module__), measure.name


def registered() -> dict[str, type[Measure]]:
    _load_installed()
    return _measures


@cache
def _load_installed() -> None:
    """A broken package must not stop a lesson, so it is only reported."""
    for entry_point in sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda each: each.name):
        try:
            entry_point.load()
        except (Exception, SystemExit) as error:
            problem = describe_error(error)
            log.warning("The plug-in %s is not used: %s. Mend or uninstall it.", entry_point.value, problem)


def load_plugin(path: Path) -> None:
    """Run a Python file, whose ``window_measure`` decorators register its measures."""
    before = dict(registered())
    spec = util.spec_from_file_location(f"{PLUGIN_MODULE}{len(sys.modules)}", path.resolve())
    if not (path.is_file() and spec and spec.loader):
        raise InputError(f"--plugin {path} is not a Python file. Check the path, which must end in .py.")
    sys.modules[spec.name] = module = util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        _measures.clear()
        _measures.update(before)
        raise InputError(
            f"--plugin {path} cannot be used: {describe_error(error, str(spec.origin))}."
        ) from None
    if _measures == before:
        raise InputError(f"--plugin {path} defines no measure. Put @window_measure(...) above a function.")


def use_plugins(loaders: Iterable[Callable[[], object]]) -> None:
    """Keep the built-in measures, and those that ``loaders`` register."""
    for name in [name for name, each in registered().items() if each not in BUILT_IN]:
        del _measures[name]
    for load in loaders:
        load()


def describe_error(error: BaseException, file: str = "") -> str:
    """One line in place of a traceback, with the last place in ``file`` that it came through."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return printable(text, 250).rstrip(".: ") + (f" (line {lines[-1]})" if lines else "")


def make_measures(settings: Settings) -> dict[str, Measure]:
    """Each measure, bound to its table in ``settings`` or else to its defaults."""
    measures = {
        name: each(getattr(settings, name, None) or each.settings_model())
        for name, each in registered().items()
    }
    for measure in measures.values():
        measure.removes_blinks = getattr(settings, "removes_blinks", False)
    return measures


def with_measure_tables(model: type[Checked]) -> type[Checked]:
    """The model of a configuration, with a table added for each measure that it does not name itself."""
    tables = (
        (name, each.settings_model) for name, each in registered().items() if name not in model.model_fields
    )
    return _extended(model, tuple((name, table) for name, table in tables if table.model_fields))


@lru_cache(maxsize=16)
def _extended(model: Any, tables: tuple[tuple[str, type[Settings]], ...]) -> Any:
    fields: dict[str, Any] = {name: (table, table()) for name, table in tables}
    return create_model(model.__name__, __base__=model, __doc__=model.__doc__, **fields) if fields else model


def quantities() -> dict[str, Quantity]:
    return {each.name: each for measure in registered().values() for each in measure.quantities}


def quantity(name: str) -> Quantity:
    """The quantity that a user has named, in any letter case or spacing. Raises InputError."""
    head, colon, letter = "".join(name.split()).partition(":")
    for measure in registered().values():
        if found := measure.find_quantity(head.lower() + colon + letter.upper()):
            return found
    others = [measure.other_quantities for measure in registered().values() if measure.other_quantities]
    raise InputError(
        f"{name[:40]!r} is not a measure. Use one of {', '.join(quantities())}; {'; or '.join(others)}."
    )


for _measure in BUILT_IN:
    register(_measure)
