"""Print each person's LZc once a second.  Usage: python websocket_client.py [ws://HOST:PORT]"""

import json
import os
import sys

from websockets.sync.client import connect

address = sys.argv[1] if len(sys.argv) > 1 else "ws://127.0.0.1:8000"
token = os.environ.get("NEUROCHORUS_TOKEN")
headers = {"Authorization": f"Bearer {token}"} if token else {}

with connect(f"{address}/ws?kinds=lzc&every=1", additional_headers=headers) as socket:
    for frame in socket:
        for device, values in json.loads(frame)["devices"].items():
            if values["lzc"] is None:
                print(f"{device}: no LZc ({values.get('reason')})", flush=True)
            else:
                print(f"{device}: LZc {values['lzc']:.3f}", flush=True)
