"""The liblsl that pylsl has found, called directly.

pylsl wraps neither the round trip of a time correction nor a pull without allocation, and it gives up the
GIL in every call. For thousands of calls a second that each take less than a microsecond, winning the GIL
back from a busy thread costs far more than the call.
"""

import ctypes
import time
from ctypes import c_char_p, c_double, c_int, c_uint, c_ulong, c_void_p
from functools import cache
from typing import Any

from neurochorus.dsp.errors import InputError

TIMEOUT, LOST = -1, -2
# By liblsl's number: its name, NumPy's type, and the letter in the names of its functions.
FORMATS = {
    1: ("float32", "f4", "f"),
    2: ("double64", "f8", "d"),
    3: ("string", "", ""),
    4: ("int32", "i4", "i"),
    5: ("int16", "i2", "s"),
    6: ("int8", "i1", "c"),
    7: ("int64", "i8", "l"),
}

_DOWNLOAD = "from https://github.com/sccn/liblsl/releases and set PYLSL_LIB to the library's file."
_P = c_void_p
_NUMERIC = [letter for _, _, letter in FORMATS.values() if letter]
_SIGNATURES: dict[str, tuple[Any, list[Any] | None]] = {
    "local_clock": (c_double, []),
    "create_continuous_resolver": (_P, [c_double]),
    "resolver_results": (c_int, [_P, _P, c_uint]),
    "resolve_bypred": (c_int, [_P, c_uint, c_char_p, c_int, c_double]),
    "destroy_continuous_resolver": (None, [_P]),
    "destroy_streaminfo": (None, [_P]),
    "destroy_string": (None, [_P]),
    "streaminfo_from_xml": (_P, [c_char_p]),
    "stream_info_matches_query": (c_int, [_P, c_char_p]),
    **{f"get_{text}": (c_char_p, [_P]) for text in ("uid", "name", "type", "source_id", "hostname")},
    "get_channel_count": (c_int, [_P]),
    "get_channel_format": (c_int, [_P]),
    "get_nominal_srate": (c_double, [_P]),
    "get_xml": (_P, [_P]),
    "get_desc": (_P, [_P]),
    "child": (_P, [_P, c_char_p]),
    "next_sibling_n": (_P, [_P, c_char_p]),
    "child_value_n": (c_char_p, [_P, c_char_p]),
    "create_inlet_ex": (_P, [_P, c_int, c_int, c_int, c_int]),
    "destroy_inlet": (None, [_P]),
    "get_fullinfo": (_P, [_P, c_double, _P]),
    "open_stream": (None, [_P, c_double, _P]),
    "time_correction_ex": (c_double, [_P, _P, _P, c_double, _P]),
    "pull_sample_buf": (c_double, [_P, _P, _P, c_int, c_double, _P]),
    # The hot path passes ready-made ctypes objects, which is fastest without declared argument types.
    "samples_available": (c_uint, None),
    **{f"pull_chunk_{letter}": (c_ulong, None) for letter in _NUMERIC},
    **{f"push_chunk_{letter}tn": (c_int, [_P, _P, c_ulong, _P]) for letter in _NUMERIC},
}


def load_pylsl() -> Any:
    try:
        import pylsl
    except (RuntimeError, OSError) as error:
        raise InputError(
            "The LSL library, liblsl, is missing or does not load on this computer "
            f"({str(error).splitlines()[0].strip()[:200]}). Install it with "
            "`conda install -c conda-forge liblsl` or `brew install labstreaminglayer/tap/lsl`, or "
            f"download it {_DOWNLOAD}"
        ) from None
    return pylsl


def _bind(kind: type[ctypes.CDLL]) -> Any:
    loaded = load_pylsl().lib.lib
    library = kind(loaded._name, handle=loaded._handle)
    for name, (result, arguments) in _SIGNATURES.items():
        try:
            function = getattr(library, f"lsl_{name}")
        except AttributeError:
            raise InputError(
                f"The liblsl in {loaded._name} is too old: it lacks lsl_{name}. "
                f"Download version 1.16 or newer {_DOWNLOAD}"
            ) from None
        function.restype = result
        if arguments is not None:
            function.argtypes = arguments
    return library


@cache
def quick() -> Any:
    """For calls that never wait. They keep the GIL."""
    return _bind(ctypes.PyDLL)


@cache
def waiting() -> Any:
    """For calls that may wait. They release the GIL."""
    return _bind(ctypes.CDLL)


def local_clock() -> float:
    """Seconds on this computer's LSL clock, which is the service's clock."""
    return quick().lsl_local_clock()


def unix_time_at_zero() -> float:
    """The quickest of several readings, since a busy computer may pause between the two clocks."""
    readings = [(local_clock(), time.time(), local_clock()) for _ in range(5)]
    before, unix, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return unix - (before + after) / 2


def text(raw: bytes | None) -> str:
    """A sender's bytes as text. Programs on Windows do not always send UTF-8."""
    try:
        return (raw or b"").decode()
    except UnicodeDecodeError:
        return (raw or b"").decode("cp1252", "replace")
