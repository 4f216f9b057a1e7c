"""A flight simulator's events as markers.  Usage: python send_markers.py [http://HOST:PORT] [PAUSE_S]"""

import json
import os
import sys
import time
from urllib.request import Request, urlopen

address = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
pause_s = float(sys.argv[2]) if len(sys.argv) > 2 else 20.0
headers = {"Content-Type": "application/json"}
if token := os.environ.get("NEUROCHORUS_TOKEN"):
    headers["Authorization"] = f"Bearer {token}"


def mark(label):
    body = json.dumps({"label": label}).encode()
    urlopen(Request(f"{address}/api/markers", body, headers), timeout=30).close()
    print("sent", label, flush=True)


# In a label with slashes, a parent selects its descendants: Flight/Failure means both failures.
for event in (
    "Flight/Phase/Take-off",
    "Flight/Failure/Engine",
    "Flight/Failure/Gear",
    "Flight/Phase/Landing",
):
    mark(event)
    time.sleep(pause_s)
