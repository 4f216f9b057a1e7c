"""Receivers that note when each LZc message arrives, and a crowd that only takes up the server's time."""

import json
import selectors
import socket
import time
from contextlib import suppress
from multiprocessing.connection import Connection

import paho.mqtt.client as paho
from websockets.sync.client import connect

Arrival = tuple[float, float, list[str]]  # when it came, its t, and the devices that have a value in it


def _arrivals(received: list[tuple[float, bytes]], field: str = "lzc") -> list[Arrival]:
    arrivals = []
    for when, payload in received:
        message = json.loads(payload)
        devices = message["devices"]
        measured = [id_ for id_ in devices if isinstance(devices, list) or devices[id_][field] is not None]
        arrivals.append((when, message["t"], measured))
    return arrivals


def over_websocket(port: int, pipe: Connection) -> None:
    """Takes every kind of message, as a dashboard does."""
    received = []
    with connect(f"ws://127.0.0.1:{port}/ws", max_size=None, proxy=None) as connection:
        while not pipe.poll():
            for _ in range(50):
                payload = connection.recv(decode=False)
                if b'"lzc"' in payload[:20]:
                    received.append((time.time(), payload))
    pipe.send(_arrivals(received))


def of_feedback(port: int, pipe: Connection) -> None:
    received = []
    with connect(f"ws://127.0.0.1:{port}/ws?kinds=feedback", proxy=None) as connection:
        while not pipe.poll():
            if b'"feedback"' in (payload := connection.recv(decode=False))[:20]:
                received.append((time.time(), payload))
    pipe.send(_arrivals(received, "value"))


def over_mqtt(port: int, pipe: Connection) -> None:
    received = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: received.append((time.time(), message.payload))
    client.connect("127.0.0.1", port)
    client.subscribe("neurochorus/v1/+/lzc")
    client.loop_start()
    pipe.recv()
    client.disconnect()
    pipe.send(_arrivals(received))


def bare_socket(port: int, buffer_bytes: int | None = None, path: str = "/ws") -> socket.socket:
    """A WebSocket with no library behind it, so that fifty of them cost this computer little."""
    connection = socket.socket()
    if buffer_bytes:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
    connection.connect(("127.0.0.1", port))
    lines = [f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1:{port}", "Upgrade: websocket", "Connection: Upgrade"]
    lines += ["Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==", "Sec-WebSocket-Version: 13", "", ""]
    connection.sendall("\r\n".join(lines).encode())
    return connection


def crowd(port: int, reading: int, stalled: int, pipe: Connection) -> None:
    """Reports how many readers are still connected. They answer no ping, so they last 40 s at most."""
    selector = selectors.DefaultSelector()
    unread = [bare_socket(port, 4096) for _ in range(stalled)]
    for _ in range(reading):
        selector.register(bare_socket(port), selectors.EVENT_READ)
    while not pipe.poll(0.02):
        for key, _ in selector.select(0):
            with suppress(OSError):
                if key.fileobj.recv(1 << 20):
                    continue
            selector.unregister(key.fileobj)
    for connection in unread:
        connection.close()
    pipe.send(len(selector.get_map()))
