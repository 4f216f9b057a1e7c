"""Child processes, private LSL sessions and waiting for conditions."""

import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager

NEUROCHORUS = [sys.executable, "-m", "neurochorus.service.cli"]

_LOOPBACK = """\
[ports]
IPv6 = disable
PortRange = 600
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -2
"""


def private_lsl(folder):
    """An environment whose LSL stays on this machine and sees no other test's streams."""
    session = uuid.uuid4().hex
    path = folder / f"lsl-{session}.cfg"
    path.write_text(_LOOPBACK.format(session=session))
    return {**os.environ, "LSLAPICFG": str(path)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, timeout=90.0):
    """Poll until ``condition()`` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


@contextmanager
def running(command, **options):
    """A child process that has ended by the time the block is left."""
    with subprocess.Popen([str(part) for part in command], **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
