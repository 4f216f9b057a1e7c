"""A Muse by Open Sound Control, from Mind Monitor or the Muse app. Neither sends a stamp or a counter.

python-osc's parser is not used: a bundle with a negative length keeps it in a loop for ever, and it logs each
argument that it does not know.
"""

import math
import struct

from neurochorus.drivers.events import Column
from neurochorus.drivers.routes.route import eeg_columns
from neurochorus.drivers.routes.udp import Sender, UdpRoute

RATE = 256.0
_ELECTRODES = ("TP9", "AF7", "AF8", "TP10")
_MOST_AUXILIARY = 4
_BUNDLE = b"#bundle\0"
# By the last part of the path: the stream's type, rate and labels.
_SIDES = {
    "acc": ("Accelerometer", 52.0, ("AccX", "AccY", "AccZ")),
    "gyro": ("Gyroscope", 52.0, ("GyroX", "GyroY", "GyroZ")),
    "horseshoe": ("Contact", 10.0, tuple(f"HSI {site}" for site in _ELECTRODES)),
}
_MARKERS = {f"/Marker/{number}": float(number) for number in range(1, 6)}

Message = tuple[str, tuple[float, ...]]


def _messages(datagram: bytes) -> list[Message]:
    """Those whose arguments are all numbers, in the order sent. Time tags are the sender's, and unused."""
    found, packets = [], [datagram]
    while packets:
        if not (packet := packets.pop()).startswith(_BUNDLE):
            end = packet.index(b"\0")
            path, at = packet[:end].decode("latin-1"), end // 4 * 4 + 4
            if not path.startswith("/"):
                raise ValueError
            tags = packet[at + 1 :].partition(b"\0")[0]
            if not tags.strip(b"fdi"):  # OSC and struct have the same letters for these
                found.append((path, struct.unpack_from(b">" + tags, packet, at + (len(tags) + 5) // 4 * 4)))
            continue
        at, inner = len(_BUNDLE) + 8, []
        while at < len(packet):
            (size,) = struct.unpack_from(">I", packet, at)
            inner.append(packet[at + 4 : (at := at + 4 + size)])
        packets += reversed(inner)
    return found


def _is_eeg(path: str, values: tuple[float, ...]) -> bool:
    return path.endswith("/eeg") and 0 <= len(values) - len(_ELECTRODES) <= _MOST_AUXILIARY


class OscRoute(UdpRoute[list[Message]]):
    name = "OSC"
    advice = "In Mind Monitor or the Muse app, set this address as the OSC target, and stream the raw EEG."

    def _parse(self, datagram: bytes) -> tuple[list[Message], int, bool]:
        try:
            messages = _messages(datagram)
        except struct.error:
            raise ValueError from None
        return messages, len(messages), any(_is_eeg(*message) for message in messages)

    def _take(self, sender: Sender, content: list[Message], now: float) -> None:
        feeds = sender.feeds
        for path, values in content:
            if _is_eeg(path, values):
                self._take_eeg(sender, path, values, now)
            elif path in _MARKERS:
                feed = feeds.get("Markers") or sender.open("Markers", 0.0, [Column("Marker")])
                feed.add([_MARKERS[path]], now)
            elif (side := _SIDES.get(path.rpartition("/")[2])) and len(values) == len(side[2]):
                type, rate, labels = side
                (feeds.get(type) or sender.open(type, rate, map(Column, labels))).add(values, now)

    def _take_eeg(self, sender: Sender, path: str, values: tuple[float, ...], now: float) -> None:
        if sender.memory is None:
            auxiliary = (Column(f"AUX{n + 1}") for n in range(len(values) - len(_ELECTRODES)))
            sender.open("EEG", RATE, [*eeg_columns(_ELECTRODES), *auxiliary], "osc")
            sender.memory = path
        feed = sender.feeds["EEG"]
        if path == sender.memory:
            feed.add((*values, *[math.nan] * _MOST_AUXILIARY)[: len(feed.info.columns)], now)
        else:  # a relay's several people must not be mixed into one
            self._note(
                (feed.info.hostname, 0), "sends EEG on several paths. Give each headset its own socket."
            )
