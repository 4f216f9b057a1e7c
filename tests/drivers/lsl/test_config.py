import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurochorus.drivers.lsl.config import _read, render, settings_for
from neurochorus.dsp.errors import InputError
from support.processes import NEUROCHORUS

PEERS, SESSION, SCOPE = ("lab", "KnownPeers"), ("lab", "SessionID"), ("multicast", "ResolveScope")


@pytest.fixture
def user_file(tmp_path, monkeypatch):
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "user.cfg"))
    return tmp_path / "user.cfg"


def test_machine_scope_is_the_loopback_file_that_the_tests_use(lsl_env, monkeypatch):
    monkeypatch.setenv("LSLAPICFG", lsl_env["LSLAPICFG"])
    quiet = {("log", "level"): "-3"}
    assert settings_for("machine", (), None) == _read(Path(lsl_env["LSLAPICFG"])) | quiet


def test_a_scope_replaces_the_users_file_but_for_its_session(user_file):
    user_file.write_text("; mine\r\n[lab]\r\nSessionID = lab 7\r\nKnownPeers = {a}\r\n[tuning]\r\nX=1\r\n")
    chosen = settings_for("link", (), None)
    assert (chosen[SCOPE], chosen[SESSION], chosen[PEERS]) == ("link", "lab 7", "{127.0.0.1}")
    assert ("tuning", "X") not in chosen
    assert settings_for("link", (), "other")[SESSION] == "other"


def test_peers_alone_are_added_to_the_users_file(user_file):
    user_file.write_text("[multicast]\nResolveScope = machine\n[lab]\nKnownPeers = {a, b}\n")
    assert settings_for(None, ["b", "fe80::1", "10.0.0.2"], None) == {
        SCOPE: "machine",
        PEERS: "{a, b, fe80::1, 10.0.0.2}",
    }


def test_many_peers_are_asked_on_fewer_ports():
    ports = [
        int(settings_for("link", [f"h{i}" for i in range(n)], None)["ports", "PortRange"]) for n in (1, 40)
    ]
    assert ports == [600, 32]


@pytest.mark.parametrize("peer", ["", "a b", "a,b", "a}", "a\n", "a\n[ports]", "#a", "a:80", "å", "::1%a\nb"])
def test_a_peer_that_could_break_the_file_is_refused(peer):
    with pytest.raises(InputError, match="not a host name"):
        settings_for("machine", [peer], None)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(text=st.text("ab1.:%-_ ,{}[]=;#'\n\r\0", max_size=6))
def test_whatever_is_accepted_reads_back_the_same(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "rendered.cfg"
    for peers, session in (([text], None), ((), text)):
        try:
            chosen = settings_for("machine", peers, session)
        except InputError:
            continue
        path.write_text(render(chosen))
        assert _read(path) == chosen
        assert not set(text) & set(" ,{}[]=;#'\n\r\0")


@pytest.mark.parametrize(
    "text",
    ["# note", "[lab]\nSessionID =", "[a]\nX=1\nX=2", "[multicast]\nResolveScope = Machine", "\ufeff[a]"],
)
def test_a_file_that_liblsl_would_answer_with_site_wide_discovery_is_refused(user_file, text):
    user_file.write_text(text, "utf-8")
    with pytest.raises(InputError, match=r"Line \d .*user.cfg.*whole site"):
        settings_for(None, (), None)


def test_a_missing_file_is_refused(user_file):
    with pytest.raises(InputError, match="cannot be read"):
        settings_for(None, (), None)


def test_liblsl_takes_our_settings_over_the_file_and_only_once(lsl_env):
    script = """
import pylsl
from neurochorus.drivers.lsl import configure
configure("machine", session="ours")
print(pylsl.StreamOutlet(pylsl.StreamInfo("a", "b", source_id="c")).get_info().session_id())
configure("machine", session="ours")
configure("machine", session="another")
"""
    done = subprocess.run([sys.executable, "-c", script], env=lsl_env, capture_output=True, text=True)
    assert done.stdout == "ours\n"
    assert "already configured" in done.stderr


def test_without_liblsl_the_message_says_how_to_get_it(lsl_env, tmp_path):
    (tmp_path / "liblsl.so").write_text("not a library")
    env = lsl_env | {"PYLSL_LIB": str(tmp_path / "liblsl.so")}
    done = subprocess.run([*NEUROCHORUS, "simulate"], env=env, capture_output=True, text=True)
    assert done.returncode == 2
    assert "conda install -c conda-forge liblsl" in done.stderr
    assert "Traceback" not in done.stderr
