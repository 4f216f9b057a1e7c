"""Which streams are on the network."""

import ctypes
import threading
import time

from neurochorus.drivers.lsl.headers import Header
from neurochorus.drivers.lsl.library import quick, text, waiting

_MAX_FOUND = 4096
_RESOLVER_MEMORY_S = 2.0  # just over liblsl's slowest round of queries
_ABSENT_S = 3.0  # further to that, before a stream counts as gone
# A resolver keeps a stream's first address, and looks up peers' names only once.
_RESOLVER_LIFE_S = 30.0


class Discovery:
    """``run`` keeps ``found`` up to date. It is replaced as a whole, so that any thread can read it."""

    def __init__(self) -> None:
        self.found: dict[str, Header] = {}
        self._seen: dict[str, float] = {}
        self._results = (ctypes.c_void_p * _MAX_FOUND)()

    def run(self, stop: threading.Event) -> None:
        lsl = waiting()
        while not stop.is_set():
            resolver = lsl.lsl_create_continuous_resolver(_RESOLVER_MEMORY_S)
            if not resolver:
                stop.wait(1.0)
                continue
            known: set[str] = set()
            end = time.monotonic() + _RESOLVER_LIFE_S
            # liblsl copies every result each time it is asked, so a large room is asked less often.
            while not stop.wait(min(0.1 + 0.003 * len(self.found), 1.0)) and time.monotonic() < end:
                known = self._update(resolver, known)
            lsl.lsl_destroy_continuous_resolver(resolver)

    def _update(self, resolver: int, known: set[str]) -> set[str]:
        lsl, found, present = quick(), dict(self.found), set()
        count = waiting().lsl_resolver_results(resolver, self._results, _MAX_FOUND)
        now = time.monotonic()
        for handle in self._results[: max(count, 0)]:
            uid = text(lsl.lsl_get_uid(handle))
            present.add(uid)
            if uid in known:
                lsl.lsl_destroy_streaminfo(handle)
            else:
                found[uid] = Header(handle)
        self._seen.update(dict.fromkeys(present, now))
        self._seen = {uid: seen for uid, seen in self._seen.items() if now - seen < _ABSENT_S}
        self.found = {uid: header for uid, header in found.items() if uid and uid in self._seen}
        return present
