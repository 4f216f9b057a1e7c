"""Emotiv's headsets through Cortex, which EMOTIV Launcher serves. Each headset has a session."""

import math
import socket
import time
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from neurochorus.drivers.electrodes import electrode
from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.lsl.library import local_clock
from neurochorus.drivers.routes.cortex_link import APPROVE, NO_QUOTA, Link, Refusal, Stopped, tls_context
from neurochorus.drivers.routes.route import FLUSH_S, Feed, Route, eeg_columns, stream_info
from neurochorus.dsp.errors import InputError

LOOK_S, RETRY_S = 1.0, 10.0
_SCAN_S = 20.0
_TYPES = {"eeg": "EEG", "mot": "Motion", "dev": "Quality"}
_SESSION_ENDED, _SIGNED_OUT, _ACCESS_REFUSED, _DISCONNECTED = (0, 1), 3, 10, 103
_SESSION_GONE = (-32007, -32008, -32010)
_POOR_CONTACT = 2  # of 4
_GONE = "It is disconnected. Switch it on, and bring it near its dongle."
_NO_HEADSET = "No headset is connected. Switch one on, and plug in its dongle or turn Bluetooth on."


@dataclass
class _Headset:
    session: str | None = None
    feeds: dict[str, Feed] = field(default_factory=dict)  # by Cortex's name for the stream
    remark: str = ""
    failed: bool = False
    next_try: float = 0.0


def _flat(values: list[Any]) -> list[Any]:
    return [each for value in values for each in (value if isinstance(value, list) else [value])]


def _columns(stream: str, labels: list[Any]) -> list[Column]:
    labels = [str(label) for label in _flat(labels)]
    if stream == "dev":
        return [Column(f"CQ {label}" if electrode(label) else label) for label in labels]
    return [eeg_columns([label])[0] if electrode(label) else Column(label) for label in labels]


def _number(value: object) -> float:
    """NaN for anything else, such as the list in the column MARKERS."""
    return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else math.nan


class CortexRoute(Route):
    """With ``local``, Cortex's stamps are on this computer's wall clock. Otherwise they are not used."""

    name = "Cortex"

    def __init__(self, url: str, ca_file: Path | None, client_id: str, secret: str, local: bool) -> None:
        super().__init__()
        self._url, self._local = url, local
        self._tls = tls_context(ca_file) if url.lower().startswith("wss") else None
        self._login = {"clientId": client_id, "clientSecret": secret}
        self._headsets: dict[str, _Headset] = {}
        self._streams: dict[tuple[str, str], tuple[_Headset, Feed]] = {}  # by session and stream
        self._flushed = self._next_scan = 0.0

    def _serve(self) -> None:
        self._headsets, self._streams, self._next_scan = {}, {}, 0.0
        self._link = link = Link(self._url, self._tls, self._login, self._take, self._stopping)
        with closing(link), suppress(Stopped):
            try:
                self._sign_in()
                while True:
                    link.keep_token_fresh()
                    self._look()
                    link.listen(LOOK_S)
            except (KeyError, TypeError, AttributeError):  # the log must not show what was answered
                raise InputError("Cortex's answer is not understood. Update EMOTIV Launcher.") from None
            finally:
                for headset in self._headsets.values():
                    self._close_session(headset)

    def _sign_in(self) -> None:
        if not self._link.is_approved(ask=False) and not self._link.is_approved(ask=True):
            self.status = ("waiting", APPROVE)
            while not self._link.is_approved(ask=False):
                self._link.listen(LOOK_S)
        self._link.authorize()

    def _look(self) -> None:
        if not self._streams and time.monotonic() > self._next_scan:  # a scan disturbs running streams
            self._next_scan = time.monotonic() + _SCAN_S
            with suppress(Refusal):
                self._link.call("controlDevice", command="refresh")
        found = {str(each["id"]): each for each in self._link.call("queryHeadsets")}
        for id, headset in list(self._headsets.items()):
            if id not in found or (headset.session and found[id]["status"] != "connected"):
                self._drop(id, _GONE)
        for id, described in found.items():
            headset = self._headsets.setdefault(id, _Headset())
            ready = described["status"] == "connected" and not headset.failed
            if not headset.feeds and (ready or time.monotonic() > headset.next_try):
                headset.next_try, headset.remark, headset.failed = time.monotonic() + RETRY_S, "", False
                try:
                    self._bring_in(id, headset, described)
                except Refusal as refusal:
                    headset.remark, headset.failed = str(refusal), True
                    if refusal.code in _SESSION_GONE:
                        headset.session = None
        text = " ".join(f"{id[:60]!r}: {each.remark}" for id, each in self._headsets.items() if each.remark)
        failed = any(each.failed for each in self._headsets.values())
        if self.headsets:
            self.status = ("running", text)
        else:
            self.status = ("failed" if failed else "waiting", text or _NO_HEADSET)

    def _info(self, id: str, stream: str, rate: float, columns: list[Column]) -> StreamInfo:
        type = _TYPES[stream]
        more = {"source_id": id, "hostname": socket.gethostname(), "manufacturer": "Emotiv", "type": type}
        name, profile = (id, "cortex") if stream == "eeg" else (f"{id} {type}", "")
        return stream_info(name, rate, columns, profile=profile, **more)

    def _bring_in(self, id: str, headset: _Headset, described: dict[str, Any]) -> None:
        if refusal := self._wanted(outline := self._info(id, "eeg", 0.0, [])):  # a session costs quota
            headset.feeds["eeg"], headset.remark = self._open(outline), f"It is left alone: {refusal}."
        elif described["status"] == "discovered":
            headset.remark = "It is being connected. If that fails, connect it in EMOTIV Launcher."
            self._link.call("controlDevice", command="connect", headset=id)
        elif described["status"] == "connected":
            # One whose streams were refused keeps its session, since each new one uses up quota.
            headset.session = headset.session or self._new_session(id)
            self._subscribe(id, headset, described.get("settings") or {})

    def _new_session(self, id: str) -> str:
        try:
            return self._link.call_with_token("createSession", headset=id, status="active")["id"]
        except Refusal as refusal:
            if refusal.code != NO_QUOTA:
                raise
        self._link.authorize(debit=1)
        return self._link.call_with_token("createSession", headset=id, status="active")["id"]

    def _subscribe(self, id: str, headset: _Headset, settings: dict[str, Any]) -> None:
        result = self._link.call_with_token("subscribe", session=headset.session, streams=list(_TYPES))
        granted = {each["streamName"]: each for each in result["success"] if each["streamName"] in _TYPES}
        if "eeg" not in granted:
            failures = (each for each in result["failure"] if each["streamName"] == "eeg")
            raise self._link.refusal(next(failures, {}))
        if self._headsets.get(id) is not headset:
            return  # its session ended meanwhile
        rates = {"eeg": settings.get("eegRate", 128), "mot": settings.get("memsRate"), "dev": 2}
        for stream, each in granted.items():
            rate = _number(rates[stream])
            info = self._info(id, stream, rate if rate > 0 else 0.0, _columns(stream, each["cols"]))
            headset.feeds[stream] = feed = self._open(info, unix=self._local)
            self._streams[each.get("sid", headset.session), stream] = headset, feed

    def _close_session(self, headset: _Headset) -> None:
        if headset.session:
            self._link.tell("updateSession", session=headset.session, status="close")

    def _drop(self, id: str, reason: str) -> None:
        headset = self._headsets.pop(id)
        self._close_session(headset)
        self._streams = {key: each for key, each in self._streams.items() if each[0] is not headset}
        self._end(headset.feeds.values(), reason)

    def _take(self, news: dict[str, Any]) -> None:
        if isinstance(warning := news.get("warning"), dict):
            self._heed(warning.get("code"), warning.get("message"))
        for stream in _TYPES.keys() & news.keys():
            if (found := self._streams.get((str(news.get("sid")), stream))) and isinstance(
                news[stream], list
            ):
                self._take_sample(*found, stream, news[stream], _number(news.get("time")))
        if (now := local_clock()) > self._flushed + FLUSH_S:
            self._flushed = now
            self._flush()

    def _take_sample(self, headset: _Headset, feed: Feed, stream: str, values: list[Any], at: float) -> None:
        row, columns = list(map(_number, _flat(values) if stream == "dev" else values)), feed.info.columns
        if len(row) != len(columns):
            return
        feed.add(row, at if self._local else local_clock())
        if stream == "dev":
            contact = zip((column.label for column in columns), row, strict=True)
            poor = [label[3:] for label, value in contact if label[:3] == "CQ " and value < _POOR_CONTACT]
            headset.remark = f"Contact is poor at {', '.join(poor)}. Wet and reseat those." * bool(poor)

    def _heed(self, code: object, message: object) -> None:
        about = message if isinstance(message, dict) else {}
        if code == _SIGNED_OUT:
            raise InputError("The user has signed out. Sign in to EMOTIV Launcher.")
        if code == _ACCESS_REFUSED:
            raise InputError(f"The app was refused. {APPROVE}")
        for id, headset in list(self._headsets.items()):
            if code in _SESSION_ENDED and headset.session and about.get("sessionId") == headset.session:
                self._drop(id, "Cortex has ended its session. A new one is being opened.")
            elif code == _DISCONNECTED and about.get("headsetId") == id:
                self._drop(id, _GONE)
