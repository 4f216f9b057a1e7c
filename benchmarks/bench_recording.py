"""What recording costs: on the engine's thread, on the other threads, and on the disk."""

import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.engine import Engine, warm_up
from neurochorus.service.outputs.batch import Batch
from neurochorus.service.recording import library
from neurochorus.service.recording.recorder import Recorder

PASSES_A_SECOND = 32


def measure(people: int, seconds: int, **seat: object) -> str:
    """Processor time, in real time, so that the recorder's threads work as they do live."""
    room, engine = SimulatedRoom(people, **seat), Engine()
    times = [step / PASSES_A_SECOND for step in range(1, seconds * PASSES_A_SECOND + 1)]
    passes = [(room.events(now), now) for now in times]
    in_engine = in_hooks = 0.0
    with tempfile.TemporaryDirectory() as root:
        recorder = Recorder(engine, 0.0, Path(root))
        recorder.start(recording := recorder.prepare())
        began, others = time.monotonic(), time.thread_time() - time.process_time()
        for events, now in passes:
            time.sleep(max(began + now - time.monotonic(), 0))
            marks = [time.thread_time()]
            recorder.on_events(events, now)
            marks.append(time.thread_time())
            batch = Batch(engine.process(events, now))
            marks.append(time.thread_time())
            recorder.amend(batch)
            recorder.publish(batch)
            in_hooks += marks[1] - marks[0] + time.thread_time() - marks[2]
            in_engine += marks[2] - marks[1]
        recorder.stop().writer.saved.wait()
        others += time.process_time() - time.thread_time()
        sizes = [
            path.stat().st_size
            for path in (library.xdf_path(recording.folder), recording.folder / library.MEASURES)
        ]
    signal, measures = (size / people / seconds * 3600 / 1e6 for size in sizes)
    return (
        f"{people:4} people: hooks {in_hooks / seconds:6.2%} of a core ({in_hooks / in_engine:5.1%} of the "
        f"engine's work), other threads {others / seconds:6.2%}; a person-hour is {signal:3.0f} MB of XDF "
        f"and {measures:3.1f} MB of measures  {seat or ''}"
    )


def main() -> None:
    warm_up()
    with threadpool_limits(1):
        print(measure(9, 15))
        print(measure(9, 15, sender="emotivpro", sides=True))
        print(measure(200, 15))


if __name__ == "__main__":
    main()
