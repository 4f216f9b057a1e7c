"""Listening sockets and addresses."""

import asyncio
import errno
import ipaddress
import os
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress

from neurochorus.dsp.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def is_wildcard(host: str) -> bool:
    return host in ("0.0.0.0", "::")


def reachable(host: str) -> str:
    """The address at which this computer reaches a server of its own that is bound to ``host``."""
    return "127.0.0.1" if is_wildcard(host) or host.lower() == "localhost" else host


def url_of(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def listen(host: str, port: int, port_option: str, host_option: str, udp: bool = False) -> socket.socket:
    """A listening socket, or an error that names the option to change."""
    kind = (socket.SOCK_DGRAM, socket.IPPROTO_UDP) if udp else (socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, *kind)
    try:
        if os.name != "nt" and not udp:  # otherwise this would let two servers share a port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if host == "::":
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        listener.bind((host, port))
        if not udp:
            listener.listen(512)
    except (OSError, TypeError, ValueError) as error:
        listener.close()
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            problem = (
                f"Port {port} is in use. Stop the program that has it, or choose another with {port_option}."
            )
        elif code == errno.EACCES:
            problem = f"This account may not use port {port}. Choose another with {port_option}."
        else:
            problem = f"Cannot listen on {host!r} ({error}). Give {host_option} an address of this computer."
        raise InputError(problem) from None
    return listener


async def keep_listening(
    listener: socket.socket, accept: Callable[[socket.socket], Awaitable[object]]
) -> None:
    """Open the port again whenever its listener has been closed, and hand the new one to ``accept``.

    On Windows, asyncio closes a listener when a client drops while it connects. The other kind of event loop
    does not, but fails there beyond 512 sockets.
    """
    host, port = listener.getsockname()[:2]
    try:
        while True:
            await asyncio.sleep(0.2)
            if listener.fileno() == -1:
                with suppress(InputError):  # the port may be free at the next attempt
                    await accept(listener := listen(host, port, "", ""))
    finally:
        listener.close()


def network_addresses() -> list[str]:
    """This computer's IPv4 addresses, the likeliest for a school's network first."""
    import psutil

    up = {name for name, adapter in psutil.net_if_stats().items() if adapter.isup}
    found = [
        ipaddress.IPv4Address(entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in up and entry.family == socket.AF_INET
    ]
    usable = [address for address in found if not (address.is_loopback or address.is_link_local)]
    # Docker and WSL take their addresses from 172.16/12.
    return [str(address) for address in sorted(usable, key=lambda a: (not a.is_private, a.packed[0] == 172))]
