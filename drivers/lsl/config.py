"""Where LSL looks for streams.

liblsl answers any mistake in its configuration by searching the whole site, and says so only in its log. So
a file is read and checked here, and liblsl is handed what was understood of it.
"""

import ipaddress
import re
from collections.abc import Sequence
from typing import Literal, get_args

from neurochorus.drivers.lsl.config_file import (
    HOST,
    PEERS,
    RANGE,
    SCOPE,
    SESSION,
    Settings,
    items,
    read,
    render,
    user_file,
)
from neurochorus.drivers.lsl.library import load_pylsl
from neurochorus.dsp.errors import InputError

Scope = Literal["machine", "link", "site"]

MAX_PEERS = 256
_PORTS = 600  # outlets outside the range of ports are not found by asking a host directly
_FEWEST_PORTS = 32  # liblsl's default, which every vendor's program uses
_SESSION_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")

_in_force: Settings | None = None


def configure(scope: Scope | None = None, peers: Sequence[str] = (), session: str | None = None) -> None:
    """Say where to look for streams. liblsl reads this once, so call it before any other use of LSL.

    Without a ``scope``, the user's LSL configuration file (``LSLAPICFG``) holds, with ``peers`` and
    ``session`` added; where there is none, the scope is ``site``. With one, only the file's session is kept.
    """
    global _in_force
    settings = settings_for(scope, peers, session)
    if _in_force is not None and settings != _in_force:
        raise InputError("LSL is already configured in this process. Start a new one to change its scope.")
    pylsl = load_pylsl()
    if _in_force is None:
        try:
            pylsl.set_config_content(render(settings))
        except NotImplementedError:  # it reads the file itself
            if scope or peers or session:
                raise InputError(
                    "This liblsl is older than 1.17.7 and takes its scope only from a file. Install a newer "
                    "one, or drop the LSL options and name a configuration file in LSLAPICFG."
                ) from None
    _in_force = settings


def settings_for(scope: Scope | None, peers: Sequence[str], session: str | None) -> Settings:
    if scope is not None and scope not in get_args(Scope):
        raise InputError(f"There is no LSL scope {scope!r}. Choose machine, link or site.")
    if session is not None and not _SESSION_NAME.fullmatch(session):
        raise InputError(f"The LSL session {session!r} is not valid. Use up to 64 letters, digits and _.-")
    if len(peers) > MAX_PEERS:
        raise InputError(f"{len(peers)} LSL peers are too many. Give at most {MAX_PEERS}.")
    path = user_file()
    own = read(path) if path else {}
    settings = own if path and scope is None else _for_scope(scope or "site")
    if session := session or own.get(SESSION):
        settings[SESSION] = session
    if peers:
        hosts = dict.fromkeys([*items(settings.get(PEERS, "")), *map(_checked_host, peers)])
        settings[PEERS] = "{" + ", ".join(hosts) + "}"
        if settings is not own:
            # Each peer is asked on every port of the range every 2 s, which must not flood the Wi-Fi.
            settings[RANGE] = str(max(_FEWEST_PORTS, _PORTS // max(len(hosts) - 1, 1)))
    return settings


def in_force() -> tuple[str, list[str], str]:
    """The scope, peers and session that LSL uses in this process."""
    settings = _in_force if _in_force is not None else settings_for(None, (), None)
    return settings.get(SCOPE, "site"), items(settings.get(PEERS, "")), settings.get(SESSION, "default")


def _for_scope(scope: Scope) -> Settings:
    settings = {RANGE: str(_PORTS), SCOPE: str(scope), PEERS: "{127.0.0.1}", ("log", "level"): "-3"}
    if scope == "machine":
        settings["ports", "IPv6"] = "disable"
        settings["multicast", "ListenAddress"] = "127.0.0.1"
        settings["multicast", "MachineAddresses"] = "{127.0.0.1}"
    return settings


def _checked_host(peer: str) -> str:
    if HOST.fullmatch(peer):
        return peer
    try:
        if re.fullmatch(r"[0-9A-Fa-f:.]+(%\w+)?", peer, re.ASCII):
            return str(ipaddress.IPv6Address(peer))
    except ValueError:
        pass
    raise InputError(
        f"The LSL peer {peer!r} is not a host name or an IP address. "
        "Give one host to each --lsl-peer, without a port, such as 192.168.1.20."
    )
