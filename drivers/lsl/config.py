"""Where LSL looks for streams.

liblsl answers any mistake in its configuration by searching the whole site, and says so only in its log. So
everything that goes into one, and any file that it is about to read, is checked here first.
"""

import ipaddress
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

from neurochorus.drivers.lsl.library import load_pylsl
from neurochorus.dsp.errors import InputError

Scope = Literal["machine", "link", "site"]
Settings = dict[tuple[str, str], str]

MAX_PEERS = 256
_PORTS = 600  # outlets outside the range of ports are not found by asking a host directly
_FEWEST_PORTS = 32  # liblsl's default, which every vendor's program uses
_HOST = re.compile(r"[A-Za-z0-9_]([A-Za-z0-9_.-]{0,251}[A-Za-z0-9_])?")
_SESSION = re.compile(r"[A-Za-z0-9_.-]{1,64}")
_SCOPE, _PEERS, _SESSION_ID = ("multicast", "ResolveScope"), ("lab", "KnownPeers"), ("lab", "SessionID")
_RANGE = ("ports", "PortRange")
_CHOICES = {
    _SCOPE: ("machine", "link", "site", "organization", "global"),
    ("ports", "IPv6"): ("allow", "allowed", "disable", "disabled", "force", "forced"),
}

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
    if _in_force is None and (scope or peers or session or not _user_file()):
        try:
            pylsl.set_config_content(render(settings))
        except NotImplementedError:
            if scope or peers or session:
                raise InputError(
                    "This liblsl is older than 1.17.7 and takes its scope only from a file. Install a newer "
                    "one, or drop the LSL options and name a configuration file in LSLAPICFG."
                ) from None
    _in_force = settings


def settings_for(scope: Scope | None, peers: Sequence[str], session: str | None) -> Settings:
    if scope is not None and scope not in get_args(Scope):
        raise InputError(f"There is no LSL scope {scope!r}. Choose machine, link or site.")
    if session is not None and not _SESSION.fullmatch(session):
        raise InputError(f"The LSL session {session!r} is not valid. Use up to 64 letters, digits and _.-")
    if len(peers) > MAX_PEERS:
        raise InputError(f"{len(peers)} LSL peers are too many. Give at most {MAX_PEERS}.")
    path = _user_file()
    own = _read(path) if path else {}
    settings = own if path and scope is None else _for_scope(scope or "site")
    if session := session or own.get(_SESSION_ID):
        settings[_SESSION_ID] = session
    if peers:
        hosts = dict.fromkeys([*_hosts(settings), *map(_checked_host, peers)])
        settings[_PEERS] = "{" + ", ".join(hosts) + "}"
        if settings is not own:
            # Each peer is asked on every port of the range every 2 s, which must not flood the Wi-Fi.
            settings[_RANGE] = str(max(_FEWEST_PORTS, _PORTS // max(len(hosts) - 1, 1)))
    return settings


def in_force() -> tuple[str, list[str], str]:
    """The scope, peers and session that LSL uses in this process."""
    settings = _in_force if _in_force is not None else settings_for(None, (), None)
    return settings.get(_SCOPE, "site"), _hosts(settings), settings.get(_SESSION_ID, "default")


def render(settings: Settings) -> str:
    lines = []
    for section in dict.fromkeys(section for section, _ in settings):
        lines.append(f"[{section}]")
        lines += [f"{key} = {value}" for (inside, key), value in settings.items() if inside == section]
    return "\n".join(lines) + "\n"


def _for_scope(scope: Scope) -> Settings:
    settings = {_RANGE: str(_PORTS), _SCOPE: str(scope), _PEERS: "{127.0.0.1}", ("log", "level"): "-3"}
    if scope == "machine":
        settings["ports", "IPv6"] = "disable"
        settings["multicast", "ListenAddress"] = "127.0.0.1"
        settings["multicast", "MachineAddresses"] = "{127.0.0.1}"
    return settings


def _hosts(settings: Settings) -> list[str]:
    return [host.strip() for host in settings.get(_PEERS, "").strip("{}").split(",") if host.strip()]


def _checked_host(peer: str) -> str:
    if _HOST.fullmatch(peer):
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


def _user_file() -> Path | None:
    """The file that liblsl would read."""
    if named := os.environ.get("LSLAPICFG"):
        return Path(named)
    usual = ("lsl_api.cfg", os.path.expanduser("~/lsl_api/lsl_api.cfg"), "/etc/lsl_api/lsl_api.cfg")  # noqa: PTH111
    return next((Path(name) for name in usual if os.access(name, os.R_OK)), None)


def _read(path: Path) -> Settings:
    remedy = "liblsl would ignore the file and search the whole site."
    try:
        lines = path.read_text("utf-8", "replace").split("\n")
    except OSError as error:
        raise InputError(
            f"The LSL configuration {path} cannot be read ({error.strerror}); {remedy} "
            "Mend or unset LSLAPICFG."
        ) from None
    settings: Settings = {}
    section = ""
    for number, line in enumerate(map(str.strip, lines), 1):
        key, _, value = (part.strip() for part in line.partition("="))
        if line.startswith("[") and "]" in line:
            section = line[1 : line.index("]")]
        elif line and not line.startswith(";"):
            if (
                not (key and value)
                or (section, key) in settings
                or value not in _CHOICES.get((section, key), [value])
            ):
                raise InputError(
                    f"Line {number} of the LSL configuration {path} is not valid: {line[:80]!r}; {remedy} "
                    "Write each `Key = value` once, start comments with `;`, and use no byte-order mark."
                )
            settings[section, key] = value
    return settings
