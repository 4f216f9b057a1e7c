"""aiomqtt's client, with batched publishing and an abrupt close.

Neither has a public way. They use two private names: aiomqtt's ``_client``, and paho's ``_packet_queue``.
"""

import asyncio
import socket
from contextlib import suppress
from typing import Any

import aiomqtt

_RESERVED = 0  # a packet type for which paho does nothing after writing


def publish_packet(topic: str, payload: bytes, retain: bool) -> bytes:
    """A PUBLISH at QoS 0 (MQTT 3.1.1, section 3.3)."""
    name = topic.encode()
    header, length = bytearray([0x30 | retain]), 2 + len(name) + len(payload)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return b"".join((header, bytes([length]), len(name).to_bytes(2), name, payload))


class Client(aiomqtt.Client):
    """``add`` and ``flush`` send many messages in one write; ``publish`` takes three loop turns for each."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._packets: list[bytes] = []

    def add(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self._packets.append(publish_packet(topic, payload, retain))

    async def flush(self) -> None:
        if not self._packets:
            return
        paho, packets, self._packets = self._client, b"".join(self._packets), []
        # With no event loop to tell, paho writes at once.
        write_later, paho.on_socket_register_write = paho.on_socket_register_write, None
        try:
            paho._packet_queue(_RESERVED, packets, 0, 0)
        finally:
            paho.on_socket_register_write = write_later
        if write_later and (sock := paho.socket()) and paho.want_write():
            write_later(paho, None, sock)
            while paho.socket() and paho.want_write():
                await asyncio.sleep(0.002)
        if not paho.socket():
            raise aiomqtt.MqttError("the connection was lost")

    async def abandon(self) -> None:
        """Close the socket with no DISCONNECT. aiomqtt leaves it open when a broker stops answering."""
        await asyncio.sleep(0)  # lets aiomqtt's callbacks for this socket run first
        paho = self._client
        paho.on_socket_register_write = paho.on_disconnect = None
        paho.disable_logger()
        if isinstance(sock := paho.socket(), socket.socket):
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            paho.disconnect()  # which cannot be sent now, so paho closes the socket
