"""Senders in other processes: many of them, with other clocks, and on other hosts."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from support.hosts import require_unshare, two_hosts
from support.listener import ChildProcess
from support.processes import NEUROCHORUS, running, wait_for

pytestmark = pytest.mark.slow


@contextmanager
def simulating(env, people, *options, prefix=()):
    command = [*prefix, *NEUROCHORUS, "simulate", "--people", people, "--stop-with-stdin", *options]
    with running(command, env=env, stdin=subprocess.PIPE) as process:
        yield process
        process.stdin.close()


def uids(lines, name=None):
    return {line["uid"] for line in list(lines) if name in (None, line["name"])}


def flowing(listener, people):
    """Waits for new samples from everybody."""
    after = len(listener.lines)
    wait_for(lambda: len(listener.names("Chunk", after)) == people, f"samples from {people} streams", 200)


def test_200_outlets_are_all_opened_and_all_closed_when_their_sender_is_killed(lsl_env):
    with simulating(lsl_env, 200, "--chunk", 64) as sender, ChildProcess(lsl_env, "machine") as listener:
        flowing(listener, 200)
        wait_for(lambda: len(listener.names("ClockOffset")) == 200, "200 time corrections", 200)
        after = len(listener.lines)
        sender.kill()
        wait_for(lambda: len(listener.names("Closed", after)) == 200, "200 streams to close")


def test_with_few_descriptors_headsets_come_first_and_the_rest_are_told_the_remedy(lsl_env):
    if not shutil.which("prlimit"):
        pytest.skip("needs prlimit, from util-linux")
    with (
        simulating(lsl_env, 3, "--sender", "emotivpro"),
        ChildProcess(lsl_env, prefix=["prlimit", "--nofile=64:224"]) as limited,
        ChildProcess(lsl_env, prefix=["prlimit", "--nofile=64:1024"]) as raised,
    ):
        wait_for(lambda: len(uids(raised.of("Chunk"))) == 18, "every stream")
        wait_for(lambda: len(uids(limited.of("Chunk"), "EmotivDataStream-EEG")) == 3, "every headset")
        wait_for(lambda: len(uids(limited.lines)) == 18, "the refusals")
        assert len(uids(limited.of("Opened"))) <= 6
        assert any(
            "only 224 files" in (reason := e["reason"]) and "ulimit -n" in reason
            for e in limited.of("Refused")
        )


def test_200_outlets_on_another_host_are_all_found_although_they_answer_at_once(lsl_env):
    script = """
import os, sys, pylsl
outlets = [pylsl.StreamOutlet(pylsl.StreamInfo(str(n), "EEG", 2, 128, source_id="id")) for n in range(200)]
print(flush=True)
sys.stdin.read()
os._exit(0)
"""
    listener = """
import os, threading, time
from neurochorus.drivers.lsl import configure, discovery
configure()
search = discovery.Discovery()
threading.Thread(target=search.run, args=[threading.Event()]).start()
while len(search.found) < 200:
    time.sleep(0.05)
os._exit(0)
"""
    # liblsl's defaults, as vendors' programs have them. They reach no further than the namespaces.
    env = {name: value for name, value in lsl_env.items() if name != "LSLAPICFG"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with (
        two_hosts() as (here, there),
        running(
            [*there.prefix, "prlimit", "--nofile=8192", sys.executable, "-c", script], env=env, **pipes
        ) as sender,
    ):
        assert sender.stdout.readline()
        subprocess.run([*here.prefix, sys.executable, "-c", listener], env=env, check=True, timeout=120)


def test_a_sender_whose_clock_is_5000_s_ahead_is_corrected(lsl_env):
    clock = ["--time", "--monotonic", "5000", "--fork", "--kill-child"]
    require_unshare(*clock)
    with simulating(lsl_env, 1, prefix=["unshare", *clock]), ChildProcess(lsl_env) as listener:
        offset = wait_for(lambda: listener.of("ClockOffset"), "a time correction")[0]
        assert offset["offset"] == pytest.approx(-5000, abs=offset["round_trip"] / 2 + 1e-6)
        chunk = wait_for(lambda: listener.of("Chunk"), "samples")[0]
        assert -offset["round_trip"] < chunk["behind"] - offset["offset"] < 60


def test_scopes_and_peers_between_hosts(lsl_env):
    with (
        two_hosts() as (here, there),
        simulating(lsl_env, 2, "--lsl-scope", "site", "--fault", "sleep:2@9999+1", prefix=there.prefix),
        ChildProcess(lsl_env, "machine", prefix=here.prefix) as machine,
        ChildProcess(lsl_env, "machine", there.address, prefix=here.prefix) as by_peer,
        ChildProcess(lsl_env, "link", prefix=here.prefix) as link,
        ChildProcess(lsl_env, "site", prefix=here.prefix) as site,
    ):
        for listener in (by_peer, link, site):
            flowing(listener, 2)
            assert not any(line["local"] for line in listener.of("Opened"))
        assert machine.lines == []


def test_a_link_is_cut_and_restored(lsl_env):
    with (
        two_hosts() as (here, there),
        simulating(lsl_env, 2, "--lsl-scope", "link", prefix=there.prefix),
        ChildProcess(lsl_env, "link", prefix=here.prefix) as listener,
    ):
        flowing(listener, 2)
        both = uids(listener.of("Opened"))

        after = len(listener.lines)
        there.link("down")
        wait_for(lambda: len(listener.names("Closed", after)) == 2, "the cut to be noticed")
        assert all("cannot be reached" in line["reason"] for line in listener.of("Closed", after)[:2])
        there.link("up")
        flowing(listener, 2)
        assert uids(listener.of("Opened", after)) == both

        # A short cut in which the sender's host forgets the connections, and nobody is told.
        there.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/tcp_retries2")
        there.link("down")
        wait_for(lambda: "ESTAB" not in there.run("ss", "--tcp", "--numeric"), "the sender to give up")
        after = len(listener.lines)
        there.link("up")
        flowing(listener, 2)
        assert uids(listener.of("Chunk", after)) == both
