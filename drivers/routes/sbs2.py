"""Smartphone Brain Scanner 2's UDP stream: packets, the datagram's number, and the sizes of those two."""

import socket

from neurochorus.drivers.files.sbs2 import PACKET_BYTES, RATE, columns, unpack
from neurochorus.drivers.routes.udp import Sender, UdpRoute

_SIZES = bytes([4, PACKET_BYTES])
_OVERTAKEN_S = 1.0  # a number that is lower for longer is a restart


class Sbs2Route(UdpRoute[bytes]):
    name = "SBS2"
    advice = "In Smartphone Brain Scanner 2, send the raw data to this address."

    def __init__(self, port: socket.socket, layout: str) -> None:
        super().__init__(port)
        self._columns = columns(layout)

    def _parse(self, datagram: bytes) -> tuple[bytes, int, bool]:
        count, rest = divmod(len(datagram), PACKET_BYTES)
        if not (count and rest == 6 and datagram.endswith(_SIZES)):
            raise ValueError
        return datagram, count, True

    def _take(self, sender: Sender, content: bytes, now: float) -> None:
        number = int.from_bytes(content[-6:-2], "little")
        if sender.memory and number <= sender.memory[0] and now < sender.memory[1] + _OVERTAKEN_S:
            return  # it came twice, or after its successor: the counter would make that a loss of 1 s
        sender.memory = number, now
        feed = sender.feeds.get("EEG") or sender.open("EEG", RATE, self._columns, "sbs2")
        rows = unpack(content[:-6]).T
        for ago, row in enumerate(rows, 1 - len(rows)):
            feed.add(row, now + ago / RATE)
