"""The configuration file, and the secrets that are kept out of it."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, Field, StrictInt, ValidationError, field_validator, model_validator

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.network import is_loopback
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.core.validation import explain, parts_of, table_at, validated
from neurochorus.service.engine import EngineSettings
from neurochorus.service.measures.registry import registered, with_measure_tables

CONFIG_FORMAT = StoredFormat("neurochorus-configuration", 1, "configuration")
MAX_FILE_BYTES = 1_000_000
MAX_SOURCES = 64
_WINDOWS_PATH = "Write a Windows path in single quotes."

Port = Annotated[int, Field(ge=0, le=65535, strict=True)]
Host = Annotated[str, Field(min_length=1, max_length=253)]
Word = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$", max_length=200)]
BoardName = Word | StrictInt


def _is_bare_address(url: str, schemes: tuple[str, ...]) -> bool:
    try:
        parts = urlsplit(url)
        extras = parts.path.strip("/") or parts.query or parts.fragment or parts.port == 0
        return parts.scheme in schemes and bool((parts.hostname or "").encode("idna")) and not extras
    except ValueError:
        return False


class ServerSettings(Settings):
    """The pages and the API."""

    host: Host = "127.0.0.1"
    """Any address but loopback turns tokens on. `0.0.0.0` is every adapter."""
    port: Port = 8000
    """0 takes a free one."""
    data_dir: Path = Path("~/neurochorus-data")
    """Where recordings and logs go. It is made when first needed."""
    record: bool = False
    """Record from the start."""
    token_file: Path | None = None
    """A file that holds the operator's token."""
    viewer_token_file: Path | None = None
    """A file that holds a viewer's token."""
    https: bool = False
    """Without a `certificate`, make one and keep it in `data_dir`."""
    certificate: Path | None = None
    """A PEM certificate chain, for HTTPS."""
    key: Path | None = None
    """Its PEM private key, with no passphrase."""
    public_url: str | None = None
    """The address that people use, behind a proxy. It turns tokens on."""
    max_clients: int = Field(256, ge=1, le=1000)
    """WebSocket clients of each role."""

    @field_validator("public_url")
    @classmethod
    def _check_public_url(cls, url: str | None) -> str | None:
        if url is not None and (not _is_bare_address(url, ("http", "https")) or "@" in url):
            raise ValueError("give an address with no path, such as https://eeg.school.example")
        return url and url.rstrip("/").lower()


class MqttSettings(Settings):
    """The MQTT bus."""

    broker: str = "embedded"
    """`embedded`, `off`, `mqtt://HOST[:PORT]` or `mqtts://HOST[:PORT]`."""
    host: Host = "127.0.0.1"
    """Of the embedded broker. Any address but loopback needs a password."""
    port: Port = 1883
    """Of the embedded broker. 0 takes a free one."""
    username: str | None = None
    """The login at the broker, outside or embedded. With a password, the default is `neurochorus`."""
    password_file: Path | None = None
    """A file that holds the password."""
    ca_file: Path | None = None
    """For `mqtts`: the authority that signed the broker's certificate. By default, the system's."""
    certificate: Path | None = None
    """For `mqtts`: a client certificate."""
    key: Path | None = None
    """Its private key."""
    per_device: bool = False
    """Also publish every kind under `device/<id>/`. The number of messages then grows with the class."""

    @field_validator("broker")
    @classmethod
    def _check_broker(cls, broker: str) -> str:
        if ":" in broker.rpartition("@")[0].rpartition("//")[2]:
            raise ValueError(
                "other accounts could read a password in the address. "
                "Put it in NEUROCHORUS_MQTT_PASSWORD or in the file that mqtt.password_file names"
            )
        if broker not in ("embedded", "off") and not _is_bare_address(broker, ("mqtt", "mqtts")):
            raise ValueError(f"{broker!r} is not embedded, off, mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
        return broker


class LslSettings(Settings):
    """Where to look for streams."""

    scope: Literal["machine", "link", "site"] | None = None
    """How far to look. Without it, the file in `LSLAPICFG` holds, or else `site`."""
    peers: tuple[Host, ...] = ()
    """Hosts to ask directly, where multicast does not reach."""
    session: str | None = None
    """Only senders in the same LSL session are seen. Vendors' programs are in `default`."""
    poll_ms: float = Field(5.0, ge=1, le=100)
    """Time between passes. More saves CPU, and adds up to that much delay."""


class _StreamOutputSettings(Settings):
    other_kinds: ClassVar[tuple[str, ...]]

    enabled: bool = False
    """Whether to send."""
    kinds: tuple[str, ...] | None = None
    """The kinds of message to send. By default, all that this output can carry."""
    devices: tuple[str, ...] | None = None
    """The ids of the people to send. By default, everyone. The group's ISC is sent either way."""

    @classmethod
    def offered_kinds(cls) -> tuple[str, ...]:
        numeric = (
            name
            for name, each in registered().items()
            if each.quantities or each.other_quantities or each.of_group
        )
        return (*numeric, *cls.other_kinds)

    @property
    def sent_kinds(self) -> tuple[str, ...]:
        return self.offered_kinds() if self.kinds is None else self.kinds

    @field_validator("kinds")
    @classmethod
    def _can_be_sent(cls, kinds: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if unknown := [kind for kind in kinds or () if kind not in cls.offered_kinds()]:
            offered = ", ".join(cls.offered_kinds())
            raise ValueError(f"{unknown[0][:40]!r} cannot be sent this way: choose from {offered}")
        return kinds


class LslOutputSettings(_StreamOutputSettings):
    """The measures and feedback as LSL streams."""

    other_kinds = ("feedback",)

    max_streams: int = Field(160, ge=1, le=1024)
    """Each person and kind takes one, with two threads and about nine file descriptors. Further streams are
    not opened, and the log says so.
    """


class OscOutputSettings(_StreamOutputSettings):
    """The measures, feedback, markers and alerts as Open Sound Control over UDP."""

    other_kinds = ("feedback", "marker", "alert")

    host: str = Field("127.0.0.1", min_length=1)
    """The receiver's address."""
    port: int = Field(9000, ge=1, le=65535)
    """The receiver's port."""


class OutputSettings(Settings):
    lsl: LslOutputSettings = LslOutputSettings()
    osc: OscOutputSettings = OscOutputSettings()


_SOURCE_KEYS = {
    "brainflow": (
        "board",
        *("serial_port", "serial_number", "mac_address", "ip_address", "ip_port", "file", "master_board"),
    ),
    "osc": ("port", "host"),
    "sbs2": ("port", "host", "layout"),
    "cortex": ("url", "ca_file"),
}


class SourceSettings(Settings):
    """A [direct route](../how-to/routes.md), for headsets that are not on LSL."""

    kind: Literal["brainflow", "osc", "sbs2", "cortex"]
    """Each of the other keys belongs to the kinds that it names."""
    port: Port = 5000
    """`osc`, `sbs2`: the UDP port to listen on. 0 takes a free one."""
    host: Host = "127.0.0.1"
    """`osc`, `sbs2`: the address to listen on. With `0.0.0.0`, anyone on the network can send."""
    layout: Literal["epoc", "emocap"] = "epoc"
    """`sbs2`: where the electrodes are."""
    url: str = Field("wss://localhost:6868", max_length=300)
    """`cortex`: where EMOTIV Launcher serves it."""
    ca_file: Path | None = None
    """`cortex`: the authority that signed its certificate. By default, the system's."""
    board: BoardName | None = None
    """`brainflow`: the board's name or number. It is required."""
    serial_port: Word | None = None
    """`brainflow`: the port of the board's dongle, such as `COM3` or `/dev/ttyUSB0`."""
    serial_number: Word | None = None
    """`brainflow`: which of several headsets."""
    mac_address: Word | None = None
    """`brainflow`: which of several headsets, by its Bluetooth address."""
    ip_address: Word | None = None
    """`brainflow`: the address of a board on Wi-Fi."""
    ip_port: Port | None = None
    """`brainflow`: the port on this computer that such a board sends to."""
    file: Path | None = None
    """`brainflow`: what the board `playback_file` plays."""
    master_board: BoardName | None = None
    """`brainflow`: the board that the file was recorded with."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url or not _is_bare_address(url, ("ws", "wss")):
            raise ValueError("give an address with no path and no login, such as wss://localhost:6868")
        if urlsplit(url).scheme == "ws" and not is_loopback(urlsplit(url).hostname or ""):
            raise ValueError("ws:// would show the secret to the network. Use wss://")
        return url

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        own = _SOURCE_KEYS[self.kind]
        if foreign := (self.model_fields_set & SourceSettings.model_fields.keys()) - {"kind", *own}:
            raise ValueError(f"{min(foreign)} is no key of {self.kind}, which takes {', '.join(own)}")
        if self.kind == "brainflow" and self.board is None:
            raise ValueError("brainflow needs a board, such as cyton, muse_2 or synthetic")
        return self

    def table(self) -> dict[str, Any]:
        """The keys of its kind that have a value, as JSON."""
        return self.model_dump(mode="json", include={"kind", *_SOURCE_KEYS[self.kind]}, exclude_none=True)


class Config(EngineSettings):
    version: Literal[1] = 1
    """Of this format. A newer one is refused."""
    server: ServerSettings = ServerSettings()
    mqtt: MqttSettings = MqttSettings()
    lsl: LslSettings = LslSettings()
    outputs: OutputSettings = OutputSettings()
    source: tuple[SourceSettings, ...] = Field((), max_length=MAX_SOURCES)


def load_config(path: Path | None = None, options: Mapping[str, tuple[str, Any]] | None = None) -> Config:
    """The settings in a TOML file, if any, under those from the command line.

    ``options`` maps an option to its key and value, as in ``{"--port": ("server.port", 8080)}``.
    A value of None means that the option was not given.
    """
    model = with_measure_tables(Config)
    data = _anchored(_read(path), model, path) if path else {}
    config = validated(model, data, str(path))
    for option, (key, value) in (options or {}).items():
        if value is not None:
            table, _, name = key.rpartition(".")
            (data.setdefault(table, {}) if table else data)[name] = value
            try:
                config = model.model_validate(data)
            except ValidationError as error:
                (problem,) = explain([{**error.errors()[0], "loc": ()}])
                raise InputError(f"{option}: {problem}") from None
    return config


def _read(path: Path) -> dict[str, Any]:
    text = _text_of(path, "configuration")
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = f" {_WINDOWS_PATH}" if re.search(r"=[ \t]*[^'\s][^'\n=]*\\", text) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    try:
        CONFIG_FORMAT.refuse_newer(data.get("version"))
    except InputError as error:
        raise InputError(f"Cannot use {path}. {error}") from None
    return data


def _text_of(path: Path, what: str) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
        if len(raw) > MAX_FILE_BYTES:
            raise InputError(f"{path} is larger than {MAX_FILE_BYTES:,} bytes, so it is no {what} file.")
        return raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the {what} file {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The {what} file {path} is not UTF-8 text. Save it as UTF-8.") from None


def _anchored(table: Any, model: type[BaseModel], file: Path) -> Any:
    """The table with each path in it taken from the folder of ``file``."""
    if isinstance(table, list):
        return [_anchored(item, model, file) for item in table]
    if not isinstance(table, dict):
        return table
    table = dict(table)
    for key in table.keys() & model.model_fields.keys():
        if inner := table_at(model, [key]):
            table[key] = _anchored(table[key], inner, file)
        elif isinstance(table[key], str) and Path in parts_of(model.model_fields[key].annotation):
            if control := re.search(r"[\x00-\x1f]", table[key]):
                raise InputError(
                    f"In {file}, {key} holds the control character {control[0]!r}: between double quotes, "
                    f"a backslash and a letter make one. {_WINDOWS_PATH}"
                )
            expanded = os.path.expanduser(table[key])  # noqa: PTH111 (pathlib's raises on ~nobody)
            table[key] = file.absolute().parent / expanded
    return table


def secret(variable: str, file: Path | None) -> str | None:
    """A secret from ``variable``, else from the file that ``variable``_FILE names, else from ``file``."""
    if value := os.environ.get(variable):
        return value
    if named := os.environ.get(f"{variable}_FILE"):
        file = Path(named)
    if file is None:
        return None
    if not (value := _text_of(file, "secret").strip("\r\n")):
        raise InputError(f"The secret file {file} is empty.")
    return value
