"""Running a direct route, and senders for it."""

import socket
import struct
from contextlib import closing, contextmanager

from pythonosc.osc_message_builder import OscMessageBuilder

from neurochorus.drivers.events import Opened
from neurochorus.service.config import SourceSettings
from neurochorus.service.server.sources import make_route
from support.listener import Heard
from support.processes import wait_for


@contextmanager
def started(wanted=lambda info: None, **table):
    """The route of a ``[[source]]`` table, with its events in ``route.heard``."""
    with closing(make_route(SourceSettings(**table))) as route:
        route.heard = Heard()
        route.start(route.heard.add, wanted)
        yield route


def says(route, state, text=""):
    wait_for(lambda: route.status[0] == state and text in route.status[1], f"{state}: {text}", timeout=20)


def received(heard, name, count):
    """The stream's header and its samples, once there are so many."""
    wait_for(lambda: len(heard.stamps(name)) >= count, f"{count} samples of {name}", timeout=20)
    return heard.of(name, Opened)[-1].info, heard.samples(name)


def phone(address):
    sender = socket.socket(type=socket.SOCK_DGRAM)
    sender.connect(address)
    return sender


def osc(path, *values):
    builder = OscMessageBuilder(path)
    for value in values:
        builder.add_arg(value)
    return builder.build()


def sbs2_packet(number, eeg):
    """The ``number``th packet of a headset, with 14 values in counts."""
    bits = "".join(f"{int(value):014b}" for value in (*eeg[:7], 500, 0, *eeg[7:]))
    first = 246 if number % 129 == 128 else number % 129
    return bytes([first]) + int(bits, 2).to_bytes(28) + bytes([104, 105, 0x21])


def sbs2_datagram(number, packets):
    return b"".join(packets) + struct.pack("<IBB", number, 4, 32)
