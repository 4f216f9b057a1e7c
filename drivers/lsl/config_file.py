"""liblsl's configuration file, read at least as strictly as liblsl reads it.

What liblsl would drop or overlook is refused rather than mended, since the senders read the same file.
"""

import ipaddress
import os
import re
from collections.abc import Callable
from pathlib import Path

from neurochorus.dsp.errors import InputError

Settings = dict[tuple[str, str], str]
_Rule = tuple[Callable[[str], object], str]  # a test of a value, and what it wants

SCOPE, RANGE = ("multicast", "ResolveScope"), ("ports", "PortRange")
PEERS, SESSION = ("lab", "KnownPeers"), ("lab", "SessionID")
HOST = re.compile(r"[A-Za-z0-9_]([A-Za-z0-9_.-]{0,251}[A-Za-z0-9_])?")
_IGNORED = "liblsl would ignore it, and may search the whole site."
_SPACE = " \t\r"
_SECTION = re.compile(r"\[([^\]\r]*)\][ \t]*(;[^\r]*)?")
_GROUPS = ("Machine", "Link", "Site", "Organization", "Global")
_ADDRESS_LISTS = (*(f"{group}Addresses" for group in _GROUPS), "AddressesOverride", "Interfaces")


def items(text: str) -> list[str]:
    """Of a list such as ``{a, b}``."""
    return [item for part in text[1:-1].split(",") if (item := part.strip(_SPACE))]


def _is_address(text: str) -> bool:
    try:
        return bool(ipaddress.ip_address(text))
    except ValueError:
        return False


def _one_of(*words: str) -> _Rule:
    return words.__contains__, f"one of {', '.join(words)}"


def _number(low: int, high: int) -> _Rule:
    def fits(text: str) -> bool:
        found = re.fullmatch(r"(-?[0-9]{1,9})[ \t]*(;.*)?", text)  # liblsl reads up to the first other sign
        return found is not None and low <= int(found[1]) <= high

    return fits, f"a whole number from {low} to {high}"


def _list_of(is_item: Callable[[str], object], what: str) -> _Rule:
    wanted = f"{what} in braces, with commas between them and nothing after"
    return lambda text: text[0] + text[-1] == "{}" and all(map(is_item, items(text))), wanted


# The settings that decide where LSL looks, or whose wrong value makes liblsl drop the whole file.
_RULES: dict[tuple[str, str], _Rule] = {
    SCOPE: _one_of("machine", "link", "site", "organization", "global"),
    ("ports", "IPv6"): _one_of("allow", "allowed", "disable", "disabled", "force", "forced"),
    ("log", "level"): _number(-3, 9),
    ("multicast", "TTLOverride"): _number(-1, 255),
    **{("ports", key): _number(0, 65535) for key in ("MulticastPort", "BasePort", "PortRange")},
    ("multicast", "ListenAddress"): (_is_address, "an IP address"),
    ("multicast", "IPv6MulticastGroup"): (lambda text: _is_address(f"FF02:{text}"), "seven groups of IPv6"),
    **{("multicast", key): _list_of(_is_address, "IP addresses") for key in _ADDRESS_LISTS},
    PEERS: _list_of(lambda host: HOST.fullmatch(host) or _is_address(host), "hosts"),
    SESSION: (bool, "a name"),
}
_KNOWN = {key.lower(): (section, key) for section, key in _RULES}


def user_file() -> Path | None:
    """The file that liblsl would read."""
    if named := os.environ.get("LSLAPICFG"):
        return Path(named)
    home = os.environ.get("HOME") or os.path.expanduser("~")  # noqa: PTH111 - on Windows too, HOME comes first
    usual = ("lsl_api.cfg", f"{home}/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    return next((Path(name) for name in usual if os.access(name, os.R_OK)), None)


def read(path: Path) -> Settings:
    try:
        lines = path.read_bytes().decode(errors="replace").split("\n")
    except OSError as error:
        raise InputError(
            f"The LSL configuration {path} cannot be read ({error.strerror}); {_IGNORED} "
            "Mend or unset LSLAPICFG."
        ) from None
    settings: Settings = {}
    section = ""
    for number, line in enumerate((line.rstrip(_SPACE) for line in lines), 1):
        key, _, value = (part.strip(_SPACE) for part in line.partition("="))
        inside, _, key = f"{section}{key}".rpartition(".")  # to liblsl, `[a] b` and `a.b` are one name
        if heading := _SECTION.fullmatch(line):
            section = f"{heading[1]}."
        elif remedy := _remedy(line, (inside, key), value, settings):
            raise InputError(
                f"Line {number} of the LSL configuration {path} is not valid: {line[:80]!r}; "
                f"{_IGNORED} {remedy}"
            )
        elif line and not line.startswith(";"):
            settings[inside, key] = value
    return settings


def _remedy(line: str, name: tuple[str, str], value: str, earlier: Settings) -> str | None:
    """For a line that is no heading, if it needs one."""
    if "\r" in line:
        return "End each line with LF or CR LF."
    if not line or line.startswith(";"):
        return None
    if set(line) & set("\0\ufeff\ufffd"):
        return "Save the file as UTF-8, without a byte-order mark."
    if line.lstrip(_SPACE)[0] in ";[#":
        return "Begin a comment with `;` and a section with `[`, each on its own line and not indented."
    if not (name[1] and value) or name in earlier:
        return "Write each `Key = value` once."
    if known := _KNOWN.get(name[1].lower()):
        fits, wanted = _RULES[known]
        if name != known or not fits(value):
            return f"Under [{known[0]}], give {known[1]} {wanted}."
    return None


def render(settings: Settings) -> str:
    lines = []
    for section in dict.fromkeys(section for section, _ in settings):
        lines.append(f"[{section}]")
        lines += [f"{key} = {value}" for (inside, key), value in settings.items() if inside == section]
    return "\n".join(lines) + "\n"
