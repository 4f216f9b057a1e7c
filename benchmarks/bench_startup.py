"""The time until ``/healthz`` answers 200, with and without compiled kernels, and that of ``--help``.

NEUROCHORUS_BASELINE may name a checkout of the first release, which then takes turns with this one.
"""

import os
import statistics
import subprocess
import tempfile
import time
from contextlib import suppress
from http.client import HTTPConnection
from pathlib import Path

import psutil

from benchmarks.bench_load import at_most
from neurochorus.service.cli import COMMANDS
from support.processes import NEUROCHORUS, free_port, private_lsl, running, wait_for

FIRST_STARTS, LATER_STARTS = 3, 7
ROOT = Path(__file__).resolve().parents[1]


def environment(checkout: Path, folder: Path) -> dict[str, str]:
    """It runs ``checkout``, with no kernel compiled."""
    home = Path(tempfile.mkdtemp(dir=folder))
    (home / "neurochorus").mkdir()
    for name in ("dsp", "drivers", "service", "dashboard"):
        (home / "neurochorus" / name).symlink_to(checkout / name)
    return private_lsl(home) | dict.fromkeys(("HOME", "PYTHONPATH", "NUMBA_CACHE_DIR"), str(home))


def is_healthy(port: int) -> bool:
    connection = HTTPConnection("127.0.0.1", port)
    with suppress(OSError):
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    return False


def start(command: str, env: dict[str, str]) -> tuple[float, float]:
    """Seconds until it is healthy, and the CPU time of all its processes by then."""
    port, began = free_port(), time.perf_counter()
    options = ["--port", port, "--mqtt-port", 0, *["--no-browser"] * (command == "demo")]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with running([*NEUROCHORUS, command, *options], env=env, **quiet) as process:
        wait_for(lambda: is_healthy(port) or process.poll() is not None, command, timeout=600)
        assert process.poll() is None, f"{command} could not start"
        seconds, service = time.perf_counter() - began, psutil.Process(process.pid)
        return seconds, sum(sum(each.cpu_times()[:4]) for each in (service, *service.children()))


def seconds_for(arguments: list[str], env: dict[str, str]) -> float:
    began = time.perf_counter()
    subprocess.run([*NEUROCHORUS, *arguments], env=env, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def medians(what: str, turns: list[dict[str, tuple[float, float]]]) -> dict[str, float]:
    found = {}
    for name in turns[0]:
        found[name], cpu = map(statistics.median, zip(*(turn[name] for turn in turns), strict=True))
        print(f"{what}, {name}: {found[name]:.1f} s; {cpu:.1f} s of CPU", flush=True)
    return found


def main(folder: Path) -> None:
    checkouts = {"ours": ROOT}
    if baseline := os.environ.get("NEUROCHORUS_BASELINE"):
        checkouts["baseline"] = Path(baseline).resolve()
    turns = []
    for _ in range(FIRST_STARTS):
        envs = {name: environment(checkout, folder) for name, checkout in checkouts.items()}
        turns.append({name: start("demo", env) for name, env in envs.items()})
    first = medians("First start of demo", turns)
    for command in ("serve", "demo"):
        turns = [{name: start(command, env) for name, env in envs.items()} for _ in range(LATER_STARTS)]
        later = medians(f"Later start of {command}", turns)
        at_most(f"Later start of {command}, in s", later["ours"], 3)
    compiling = {name: first[name] - later[name] for name in checkouts}
    print("Compiling: " + ", ".join(f"{name} {seconds:.1f} s" for name, seconds in compiling.items()))
    if baseline:
        at_most("Compiling, over the baseline's", compiling["ours"] / compiling["baseline"], 0.5)

    def help_s(env: dict[str, str], *command: str) -> float:
        return statistics.median(seconds_for([*command, "--help"], env) for _ in range(LATER_STARTS))

    if baseline:
        print(f"--help, baseline: {help_s(envs['baseline']):.2f} s")
    at_most("--help, in s", help_s(envs["ours"]), 0.3)
    at_most("The slowest command's --help, in s", max(help_s(envs["ours"], each) for each in COMMANDS), 0.3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
