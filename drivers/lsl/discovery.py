"""Which streams are on the network."""

import ctypes
import itertools
import threading
import time

from neurochorus.drivers.lsl.headers import Header
from neurochorus.drivers.lsl.library import quick, text, waiting

_MAX_FOUND = 4096
_RESOLVER_MEMORY_S = 2.0  # just over liblsl's slowest round of queries
_ABSENT_S = 3.0  # further to that, before a stream counts as gone
# A resolver keeps a stream's first address, and looks up peers' names only once.
_RESOLVER_LIFE_S = 30.0
_CROWD = 12  # with this many streams, replies may be getting lost
_CROWD_ABSENT_S = 9.0  # and a stream can miss several rounds
_STRAGGLERS_S = 0.4
_MOST_EXCLUDED = 250  # so that the query fits one packet


class Discovery:
    """``run`` keeps ``found`` up to date. It is replaced as a whole, so that any thread can read it."""

    def __init__(self) -> None:
        self.found: dict[str, Header] = {}
        self._expires: dict[str, float] = {}
        self._results = (ctypes.c_void_p * _MAX_FOUND)()
        self._places = itertools.cycle((0, 4, 24, 28, 32))  # where a UUID has four random digits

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
                count = lsl.lsl_resolver_results(resolver, self._results, _MAX_FOUND)
                crowded = len(self.found) >= _CROWD
                known = self._take(count, known, _CROWD_ABSENT_S if crowded else _ABSENT_S)
                if crowded:
                    self._ask_stragglers()
            lsl.lsl_destroy_continuous_resolver(resolver)

    def _ask_stragglers(self) -> None:
        """A host with many outlets answers in such a burst that the socket drops replies, and mostly the
        same ones. So ask again, in a way that those heard lately do not answer.
        """
        place, lately = next(self._places), time.monotonic() + _CROWD_ABSENT_S / 2
        parts = [uid[place : place + 4] for uid, expires in self._expires.items() if expires > lately]
        heard = " ".join(part for part in parts[:_MOST_EXCLUDED] if part.isalnum())
        query = f"not(contains('{heard}', substring(uid, {place + 1}, 4)))".encode()
        count = waiting().lsl_resolve_bypred(self._results, _MAX_FOUND, query, 0, _STRAGGLERS_S)
        self._take(count, set(), _RESOLVER_MEMORY_S + _CROWD_ABSENT_S)

    def _take(self, count: int, known: set[str], valid_s: float) -> set[str]:
        """Take over liblsl's results. The headers that are ``known`` are not replaced."""
        lsl, found, present, now = quick(), dict(self.found), set(), time.monotonic()
        for handle in filter(None, self._results[: max(count, 0)]):
            uid = text(lsl.lsl_get_uid(handle))
            present.add(uid)
            if uid in known and uid in found:
                lsl.lsl_destroy_streaminfo(handle)
            else:
                found[uid] = Header(handle)
        self._expires.update(dict.fromkeys(present, now + valid_s))
        self._expires = {uid: expires for uid, expires in self._expires.items() if expires > now}
        self.found = {uid: header for uid, header in found.items() if uid and uid in self._expires}
        return present
