"""The limit on open files, which LSL reaches early: 256 of them, as on macOS, end near 20 headsets."""

import sys
from contextlib import suppress

_WANTED = (16384, 10240, 4096)  # macOS may refuse more than 10240 although its hard limit is infinite


def raise_descriptor_limit() -> int | None:
    """Raise the limit as far as is useful and allowed, and return it; None where there is no limit."""
    if sys.platform == "win32":
        return None
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return None
    for wanted in _WANTED:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if allowed > soft:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
                return allowed
    return soft


def too_few(limit: int, streams: int) -> str:
    return (
        f"This process may open only {limit} files, which is enough for {streams} LSL streams. "
        "Raise the limit (`ulimit -n 16384`, LimitNOFILE under systemd, or --ulimit in Docker) and restart."
    )
