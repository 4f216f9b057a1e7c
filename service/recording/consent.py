"""Which streams may be recorded. A person who is excluded may have withdrawn their consent."""

from collections.abc import Iterable

from neurochorus.drivers.events import StreamInfo
from neurochorus.service.engine.device import Device
from neurochorus.service.engine.markers import is_marker_stream

Allowed = dict[str, tuple[StreamInfo, str | None]]
"""By uid, each stream that may be recorded, and its device's id if it is a headset's EEG."""


def recordable(streams: Iterable[tuple[StreamInfo, bool]], devices: list[Device]) -> Allowed:
    """Each of ``streams`` comes with whether a ``[[device]]`` table excludes it."""
    by_uid = {device.info.uid: device for device in devices}
    excluded = [device.info for device in devices if device.options.exclude or device.chosen.exclude]
    hosts, sources = {info.hostname for info in excluded}, {_source(info) for info in excluded}
    included = {_source(device.info) for device in devices if device.info.source_id} - sources
    allowed: Allowed = {}
    for info, excluded_by_rule in streams:
        if device := by_uid.get(info.uid):
            if not device.options.exclude:
                allowed[info.uid] = (info, device.id)
            continue
        # LSL does not say whose motion or pulse a stream carries. If in doubt, it is not recorded.
        in_doubt = info.hostname in hosts and _source(info) not in included
        if is_marker_stream(info) or not (excluded_by_rule or in_doubt):
            allowed[info.uid] = (info, None)
    return allowed


def _source(info: StreamInfo) -> tuple[str, str]:
    return info.hostname, info.source_id
