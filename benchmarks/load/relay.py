"""The floor: poll the streams every 5 ms, and send one WebSocket frame that names the completed windows."""

import asyncio
import json
import math
import time
from multiprocessing.connection import Connection

import numpy as np
from websockets.asyncio.server import ServerConnection, broadcast, serve

from benchmarks.load.senders import RATE

_POLL_S = 0.005


def last_sample_of(tick: int | np.ndarray) -> np.ndarray:
    """The Unix time of the last grid sample in the window that ends at ``tick`` tenths of a second."""
    return (np.ceil(tick * (RATE / 10) - 1e-3) - 1) / RATE


def relay(n: int, pipe: Connection) -> None:
    asyncio.run(_relay(n, pipe))


async def _relay(n: int, pipe: Connection) -> None:
    import pylsl

    from neurochorus.drivers.lsl.descriptors import raise_descriptor_limit

    async def wait(connection: ServerConnection) -> None:
        await connection.wait_closed()

    raise_descriptor_limit()
    found: dict[str, pylsl.StreamInfo] = {}
    while len(found) < n:
        found |= {info.name(): info for info in pylsl.resolve_streams(1.0)}
    inlets = {name: pylsl.StreamInlet(info) for name, info in found.items()}
    buffer, epoch = np.empty((256, 14), np.float32), time.time() - pylsl.local_clock()
    ticks = dict.fromkeys(inlets, math.ceil(time.time() * 10))
    due = {name: float(last_sample_of(tick)) - epoch for name, tick in ticks.items()}
    async with serve(wait, "127.0.0.1", 0, compression=None) as server:
        pipe.send(server.sockets[0].getsockname()[1])
        while True:
            began, completed = time.perf_counter(), {}
            for name, inlet in inlets.items():
                _, stamps = inlet.pull_chunk(max_samples=len(buffer), dest_obj=buffer)
                while len(stamps) and stamps[-1] >= due[name]:
                    completed.setdefault(ticks[name] / 10, []).append(name)
                    ticks[name] += 1
                    due[name] = float(last_sample_of(ticks[name])) - epoch
            for t, names in completed.items():
                broadcast(server.connections, json.dumps({"kind": "lzc", "t": t, "devices": names}))
            await asyncio.sleep(0)
            time.sleep(max(_POLL_S - (time.perf_counter() - began), 0))
