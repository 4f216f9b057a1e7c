"""The whole service for eight simulated hours, in four of which its history fills. About ten minutes.

Ten people each have a fault every ten minutes, and there is a marker every ten seconds.
"""

import tempfile
from itertools import islice
from pathlib import Path

from neurochorus.drivers.simulator import SimulatedRoom
from support.long_lesson import memory, seats
from support.service import scripted

PEOPLE, HOURS, STEP_S = 10, 8, 2
CONFIG = "baseline_s = 60\n[lzc]\nstep_s = 0.5\n[bands]\nstep_s = 0.5"  # the history keeps one value a second

if __name__ == "__main__":
    room = SimulatedRoom(list(islice(seats(3600 * HOURS, 600), PEOPLE)), strength=1.0)
    with tempfile.TemporaryDirectory() as folder, scripted(Path(folder), CONFIG) as service:
        for now in range(STEP_S, 3600 * HOURS + 1, STEP_S):
            if now % 10 == 0:
                room.add_marker(f"Event/Number-{now % 70}", now + 1)
            service.feed(room.events(now), now)
            if now % 3600 == 0:
                size, objects = memory()
                print(f"After {now // 3600} h: {size / 1e6:.0f} MB, {objects:,} objects", flush=True)
