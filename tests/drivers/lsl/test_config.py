import ntpath
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurochorus.drivers.lsl.config import settings_for
from neurochorus.drivers.lsl.config_file import read, render
from neurochorus.dsp.errors import InputError
from support.processes import NEUROCHORUS
from support.service import network_of_its_own

PEERS, SESSION, SCOPE = ("lab", "KnownPeers"), ("lab", "SessionID"), ("multicast", "ResolveScope")


@pytest.fixture
def user_file(tmp_path, monkeypatch):
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "user.cfg"))
    return tmp_path / "user.cfg"


def test_machine_scope_is_the_loopback_file_that_the_tests_use(lsl_env, monkeypatch):
    monkeypatch.setenv("LSLAPICFG", lsl_env["LSLAPICFG"])
    quiet = {("log", "level"): "-3"}
    assert settings_for("machine", (), None) == read(Path(lsl_env["LSLAPICFG"])) | quiet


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
        assert read(path) == chosen
        assert not set(text) & set(" ,{}[]=;#'\n\r\0")


DROPPED = [
    *("# note", "  ; note", "\t[ports]", "[ports", "\ufeff[a]", "\x0c", "[a]\nX =", "[a]\nX=1\nX=2"),
    *("[a.b]\nX=1\n[a]\nb.X=2", "[log]\nlevel = -4", "[log]\nlevel = 10", "[ports]\nIPv6 = off"),
    "[multicast]\nResolveScope = Machine",
    "[multicast]\nResolveScope = machine ; this one",
    "[multicast]\nInterfaces = {eth0}",
    "[multicast]\nMachineAddresses = {localhost}",
    "[multicast]\nLinkAddresses = {127.0.0.1 127.0.0.2}",
    "[multicast]\nAddressesOverride = {127.0.0.01}",
    "[multicast]\nIPv6MulticastGroup = 1:2",
]
OVERLOOKED = [
    *("KnownPeers = a, b", "KnownPeers = {a} ; note", "KnownPeers = {a b}", "knownpeers = {a}"),
    *("ResolveScope = machine", "[multicast] ResolveScope = machine", "; note\rKnownPeers = {a}"),
    *("[Multicast]\nResolveScope = machine", "[ports]\nPortRange = many", "[multicast]\nListenAddress = lo"),
]
SOUND = [
    *(
        "",
        "; 10 \udcb5V",
        "  KnownPeers={ a.b ,::1, }\r",
        "[log] ; note\nlevel = 0 ; note",
        "[tuning]\nX = 1",
    ),
    "[multicast]\nResolveScope = machine\nInterfaces = {127.0.0.1}\nSiteAddresses = {}",
]
# Without pylsl, which takes ten times as long to load.
SESSION_IN_FORCE = """
import ctypes as c, os, sys
lsl = c.CDLL(sys.argv[1])
lsl.lsl_create_streaminfo.restype = lsl.lsl_create_outlet.restype = lsl.lsl_get_info.restype = c.c_void_p
lsl.lsl_get_session_id.restype = c.c_char_p
info = lsl.lsl_create_streaminfo(b"a", b"b", 1, c.c_double(0), 1, b"c")
outlet = lsl.lsl_create_outlet(c.c_void_p(info), 0, 1)
os.write(1, lsl.lsl_get_session_id(c.c_void_p(lsl.lsl_get_info(c.c_void_p(outlet)))))
os._exit(0)
"""


def write(path, text):
    path.write_bytes(f"[lab]\nSessionID = lab7\n{text}\n".encode(errors="surrogateescape"))


@pytest.mark.parametrize("text", DROPPED + OVERLOOKED)
def test_what_liblsl_would_drop_or_overlook_is_refused(user_file, text):
    write(user_file, text)
    with pytest.raises(InputError, match=r"Line [3-6] .*user.cfg.*whole site"):
        settings_for(None, (), None)


@pytest.mark.slow
def test_liblsl_drops_those_files_and_keeps_what_is_accepted(user_file):
    import pylsl

    # Where it drops a file, liblsl multicasts.
    command = [*network_of_its_own("192.0.2.1"), sys.executable, "-S", "-c", SESSION_IN_FORCE]

    def session():
        return subprocess.run([*command, pylsl.lib.lib._name], capture_output=True, check=True).stdout

    for text in DROPPED + SOUND:
        write(user_file, text)
        assert session() == (b"lab7" if text in SOUND else b"default"), text
        if text in SOUND:
            user_file.write_text(render(settings_for(None, (), None)))
            assert session() == b"lab7", text


def test_home_comes_before_the_profile_folder_on_windows_too(tmp_path, monkeypatch):
    (tmp_path / "lsl_api").mkdir()
    write(tmp_path / "lsl_api/lsl_api.cfg", "")
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "profile"))
    monkeypatch.setattr(os.path, "expanduser", ntpath.expanduser)
    assert settings_for(None, (), None) == {SESSION: "lab7"}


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
