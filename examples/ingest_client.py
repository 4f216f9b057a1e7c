"""Send a made-up headset without LSL.  Usage: python ingest_client.py [ws://HOST:PORT]"""

import json
import os
import sys
import time

import numpy as np
from websockets.sync.client import connect

address = sys.argv[1] if len(sys.argv) > 1 else "ws://127.0.0.1:8000"
token = os.environ.get("NEUROCHORUS_TOKEN")
headers = {"Authorization": f"Bearer {token}"} if token else {}
channels, rate, rng = ["TP9", "AF7", "AF8", "TP10"], 256, np.random.default_rng()

with connect(f"{address}/ws/ingest", additional_headers=headers) as socket:
    socket.send(json.dumps({"name": "Seat 1", "source_id": "example-1", "channels": channels, "rate": rate}))
    start, n = time.monotonic(), 0
    while True:
        due = start + (n + 7) / rate  # when the last of the next 8 samples is taken
        try:
            frame = json.loads(socket.recv(max(due - time.monotonic(), 0)))
            if "ping" in frame:
                socket.send(json.dumps({"pong": frame["ping"], "t": time.monotonic()}))
        except TimeoutError:
            alpha = 10 * np.sin(2 * np.pi * 10 * (n + np.arange(8)) / rate)
            rows = alpha[:, None] + rng.normal(0, 5, (8, len(channels)))  # microvolts
            socket.send(json.dumps({"t": due, "n": n, "samples": rows.round(2).tolist()}))
            n += 8
