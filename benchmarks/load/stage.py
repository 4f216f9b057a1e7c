"""Starts and measures the processes of a load test. LSL stays on this computer."""

import json
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil
from websockets.sync.client import connect

from support.processes import NEUROCHORUS, private_lsl, running, wait_for


@dataclass
class Part:
    pid: int
    pipe: Connection

    def result(self) -> Any:
        self.pipe.send("stop")
        return self.receive()

    def receive(self) -> Any:
        if not self.pipe.poll(180):
            sys.exit("A process of the load test does not answer.")
        return self.pipe.recv()


@contextmanager
def part(function: Callable[..., None], *arguments: object) -> Iterator[Part]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=function, args=(*arguments, theirs))
    process.start()
    try:
        yield Part(process.pid, ours)
    finally:
        process.kill()
        process.join()


@contextmanager
def private_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(private_lsl(Path(folder)))
        yield Path(folder)


@dataclass
class Service:
    pid: int
    port: int
    mqtt_port: int

    def status(self) -> dict[str, Any]:
        with connect(f"ws://127.0.0.1:{self.port}/ws?kinds=status", max_size=None, proxy=None) as connection:
            return json.loads(connection.recv(30))

    def streaming(self) -> int:
        time.sleep(0.5)
        return sum(device["state"] == "streaming" for device in self.status()["devices"].values())


@contextmanager
def service(folder: Path) -> Iterator[Service]:
    log = folder / "service.log"
    command = [*NEUROCHORUS, "serve", "--port", "0", "--mqtt-port", "0", "--data-dir", folder]
    with log.open("wb") as file, running(command, stdout=file, stderr=subprocess.STDOUT) as process:
        wait_for(lambda: "Ready." in log.read_text(), "the service", timeout=300)
        ports = (int(re.search(rf"{name}: +\S+:(\d+)", log.read_text())[1]) for name in ("Dashboard", "MQTT"))
        yield Service(process.pid, *ports)


def usage(pid: int) -> dict[str, float]:
    """Of a process and its children: CPU seconds, megabytes, threads and descriptors."""
    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return {
        "cpu": sum(sum(each.cpu_times()[:2]) for each in family),
        "MB": sum(each.memory_info().rss for each in family) / 1e6,
        "threads": sum(each.num_threads() for each in family),
        "descriptors": sum(each.num_handles() if psutil.WINDOWS else each.num_fds() for each in family),
    }
