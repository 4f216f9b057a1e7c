"""Speed and memory, each as a ratio to a peer in the same run: ``./run bench [NAME...]``."""

import sys
from pathlib import Path

# The benchmarks drive the engine with the tests' own support code.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
