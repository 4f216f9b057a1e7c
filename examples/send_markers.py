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

# A parent path selects its descendants: averages around Flight/Failure take in both failures.
for event in ("Phase/Take-off", "Failure/Engine", "Failure/Gear", "Phase/Landing"):
    body = json.dumps({"label": f"Flight/{event}"}).encode()
    urlopen(Request(f"{address}/api/markers", body, headers), timeout=30).close()
    print("sent", event, flush=True)
    time.sleep(pause_s)
