"""Two hosts on one cable, as network namespaces that touch no real network."""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from support.quick import not_if_quick


def require_unshare(*options):
    not_if_quick("root")
    if not all(map(shutil.which, ("unshare", "nsenter", "prlimit", "ip", "ss"))):
        pytest.skip("needs Linux with util-linux and iproute2")
    if subprocess.run(["unshare", *options, "true"], capture_output=True).returncode:
        pytest.skip(f"needs root, for unshare {' '.join(options)}")


class Host:
    def __init__(self, process, address):
        self.pid, self.address = process.pid, address
        self.prefix = ["nsenter", "--target", str(self.pid), "--net"]

    def run(self, *command):
        return subprocess.run([*self.prefix, *command], check=True, capture_output=True, text=True).stdout

    def link(self, state):
        self.run("ip", "link", "set", "cable", state)


@contextmanager
def two_hosts():
    require_unshare("--net")
    with ExitStack() as stack:
        hosts = []
        for number in (1, 2):
            holder = ["unshare", "--net", "sh", "-c", "echo ready; exec cat"]
            process = stack.enter_context(
                subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            )
            assert process.stdout.readline() == b"ready\n"
            hosts.append(Host(process, f"192.0.2.{number}"))
        first, second = hosts
        first.run(
            "ip", "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", str(second.pid)
        )
        for host in hosts:
            host.run("ip", "link", "set", "lo", "up")
            host.run("ip", "address", "add", f"{host.address}/24", "dev", "cable")
            host.link("up")
        yield first, second
