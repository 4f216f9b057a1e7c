"""aiomqtt's client, with batched publishing and an abrupt close. Both need its private attributes."""

import asyncio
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
        self._writing_now = False

    def add(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self._packets.append(publish_packet(topic, payload, retain))

    async def flush(self) -> None:
        if not self._packets:
            return
        paho, packets, self._packets = self._client, b"".join(self._packets), []
        self._writing_now = True
        try:
            paho._packet_queue(_RESERVED, packets, 0, 0)
            paho.loop_write()
        finally:
            self._writing_now = False
        if (sock := paho.socket()) and paho.want_write():
            self._on_socket_register_write(paho, None, sock)
            while paho.socket() and paho.want_write():
                await asyncio.sleep(0.002)
        if not paho.socket():
            raise aiomqtt.MqttError("the connection was lost")

    async def abandon(self) -> None:
        """Close the socket with no DISCONNECT. aiomqtt leaves it open when a broker stops answering."""
        await asyncio.sleep(0)  # lets aiomqtt's callbacks for this socket run first
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # retrieved, so that asyncio does not log it

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        if not self._writing_now:
            super()._on_socket_register_write(client, userdata, sock)
