"""The configuration file, and the secrets that are kept out of it."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, Field, ValidationError, field_validator

from neurochorus.dsp.errors import InputError
from neurochorus.service.engine import EngineSettings
from neurochorus.service.outputs.lsl import LslOutputSettings
from neurochorus.service.outputs.osc import OscOutputSettings
from neurochorus.service.section import Section
from neurochorus.service.validation import explain, parts_of, section_at

VERSION = 1
MAX_FILE_BYTES = 1_000_000

Port = Annotated[int, Field(ge=0, le=65535, strict=True)]
Host = Annotated[str, Field(min_length=1, max_length=253)]


def _is_bare_address(url: str, schemes: tuple[str, ...]) -> bool:
    try:
        parts = urlsplit(url)
        extras = parts.path.strip("/") or parts.query or parts.fragment or parts.port == 0
        return parts.scheme in schemes and bool((parts.hostname or "").encode("idna")) and not extras
    except ValueError:
        return False


class ServerSettings(Section):
    host: Host = "127.0.0.1"
    port: Port = 8000
    data_dir: Path = Path("~/neurochorus-data")
    record: bool = False
    token_file: Path | None = None
    viewer_token_file: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    public_url: str | None = None
    max_clients: int = Field(256, ge=1, le=1000)

    @field_validator("public_url")
    @classmethod
    def _check_public_url(cls, url: str | None) -> str | None:
        if url is not None and (not _is_bare_address(url, ("http", "https")) or "@" in url):
            raise ValueError("give an address with no path, such as https://eeg.school.example")
        return url and url.rstrip("/").lower()


class MqttSettings(Section):
    broker: str = "embedded"
    host: Host = "127.0.0.1"
    port: Port = 1883
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    per_device: bool = False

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


class LslSettings(Section):
    scope: Literal["machine", "link", "site"] | None = None
    peers: tuple[Host, ...] = ()
    session: str | None = None
    poll_ms: float = Field(5.0, ge=1, le=100)


class OutputSettings(Section):
    lsl: LslOutputSettings = LslOutputSettings()
    osc: OscOutputSettings = OscOutputSettings()


class Config(EngineSettings):
    version: Literal[1] = 1
    server: ServerSettings = ServerSettings()
    mqtt: MqttSettings = MqttSettings()
    lsl: LslSettings = LslSettings()
    outputs: OutputSettings = OutputSettings()


def load_config(path: Path | None = None, options: Mapping[str, tuple[str, Any]] | None = None) -> Config:
    """The settings in a TOML file, if any, under those from the command line.

    ``options`` maps an option to its key and value, as in ``{"--port": ("server.port", 8080)}``.
    A value of None means that the option was not given.
    """
    data = _anchored(_read(path), Config, path.absolute().parent) if path else {}
    try:
        config = Config.model_validate(data)
    except ValidationError as error:
        raise InputError("\n  ".join([f"in {path}:", *explain(error.errors(), Config)])) from None
    for option, (key, value) in (options or {}).items():
        if value is not None:
            table, _, name = key.rpartition(".")
            (data.setdefault(table, {}) if table else data)[name] = value
            try:
                config = Config.model_validate(data)
            except ValidationError as error:
                (problem,) = explain([{**error.errors()[0], "loc": ()}])
                raise InputError(f"{option}: {problem}") from None
    return config


def _read(path: Path) -> dict[str, Any]:
    try:
        data = tomllib.loads(_text_of(path, "configuration"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        escapes = any(word in str(error) for word in ("hex", "Unescaped", "escape"))
        hint = " Write a Windows path in single quotes." if escapes else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    if type(version := data.get("version")) is int and version > VERSION:
        raise InputError(
            f"{path} has version {version}; this neurochorus reads {VERSION}. Upgrade neurochorus."
        )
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


def _anchored(table: Any, model: type[BaseModel], folder: Path) -> Any:
    """The table with each path in it taken from ``folder``."""
    if isinstance(table, list):
        return [_anchored(item, model, folder) for item in table]
    if not isinstance(table, dict):
        return table
    table = dict(table)
    for key in table.keys() & model.model_fields.keys():
        if inner := section_at(model, [key]):
            table[key] = _anchored(table[key], inner, folder)
        elif isinstance(table[key], str) and Path in parts_of(model.model_fields[key].annotation):
            table[key] = folder / os.path.expanduser(table[key])  # noqa: PTH111 (pathlib's raises on ~nobody)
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
