"""Running the service in a terminal: signals, logs, and the start-up messages."""

import ctypes
import gc
import logging
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.network import is_loopback, is_wildcard, network_addresses, url_of
from neurochorus.service.server.logs import flush_logs, start_logging

if TYPE_CHECKING:
    from neurochorus.service.server.service import Service

_CONSOLE_CLOSED = 2  # Windows' CTRL_CLOSE_EVENT; logging off and shutting down come after it
# With Python's own threshold, a large room's short-lived frames and messages are walked again and again,
# for a sixth of the time. With this one, the rare cycles that grow old need a collection by the clock.
_YOUNG_OBJECTS, _COLLECT_S = 20_000, 120.0


def _on_stop(handler: Callable[..., object]) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
        number = getattr(signal, name, None)
        # Under nohup, the service is meant to outlive its terminal.
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, handler)


def _on_console_closed(stop: Callable[[int], None]) -> object:
    """Windows ends the process once this handler returns, or after 5 s. Keep what this gives alive."""
    if sys.platform != "win32":
        return None

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
    def handler(event: int) -> int:
        if event >= _CONSOLE_CLOSED:
            stop(event)
            threading.Event().wait()
        return 0

    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    return handler


def prepare(log_json: bool = False) -> None:
    """Call this before the slow imports. Until ``run``, there is nothing to save, so a signal just exits."""
    _on_stop(lambda *_: os._exit(0))
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.disable()  # the imports leave little to collect, and looking for it takes a tenth of their time
    start_logging(log_json)


def run(
    service: "Service",
    on_ready: Callable[[], None] = lambda: None,
    on_start: Callable[[], None] = lambda: None,
) -> NoReturn:
    """At ``on_start`` the pages can be opened, and at ``on_ready`` streams are being looked for."""
    signals: queue.SimpleQueue[int] = queue.SimpleQueue()  # the one queue that a signal handler may use
    _on_stop(lambda number, _: signals.put(number))
    _handler = _on_console_closed(signals.put)
    code = 0
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.enable()
    try:
        service.start()
        say("Starting.")
        on_start()
        ready, shown, collected = False, None, time.monotonic()
        while signals.empty():
            service.check()
            shown = _tell_progress(service, shown)
            if not ready and (ready := service.is_ready()):
                gc.freeze()  # or each full collection would walk every imported module, for tens of ms
                _announce(service)
                on_ready()
            if time.monotonic() > collected + _COLLECT_S:
                gc.collect()
                collected = time.monotonic()
            with suppress(queue.Empty):
                signals.put(signals.get(timeout=0.25 if ready else 0.02))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        code = 2
    except Exception:
        logging.getLogger(__name__).exception("The service cannot go on.")
        code = 1
    try:
        service.close()
        flush_logs()
    finally:
        # Python's own exit would wait for a compilation, or for liblsl's threads.
        os._exit(code)


def say(text: str) -> None:
    with suppress(OSError, ValueError):  # standard output may be closed
        print(text, flush=True)


def _tell_progress(service: "Service", shown: int | None) -> int | None:
    """In steps of 10 %. Returns the percentage that was last shown."""
    progress = service.engine_thread.compilation.progress
    if progress is None or (percent := int(progress * 10) * 10) == shown:
        return shown
    if shown is None:
        say("Preparing the measures for this computer. Only the first start takes this long.")
        say(f"The pages show how far it is: {_pages(service)[0]}")
    say(f"Preparing: {percent} %")
    return percent


def _pages(service: "Service") -> list[str]:
    server = service.config.server
    key = f"#token={service.access.made_token}" if service.access.made_token else ""
    urls = [server.public_url or service.url]
    if is_wildcard(server.host) and not server.public_url:
        scheme = service.url.partition(":")[0]
        urls += [url_of(scheme, address, service.port) for address in network_addresses()]
    return [f"{url}/{key}" for url in urls]


def _announce(service: "Service") -> None:
    server = service.config.server
    for url in _pages(service):
        say(f"Dashboard: {url}")
    if service.access.made_token:
        say(f"Token:     {service.access.made_token}  (for this run; NEUROCHORUS_TOKEN sets one)")
    elif service.access.needed:
        say("           Add #token= and the operator's token to that address.")
    if service.mqtt:
        say(f"MQTT:      {service.mqtt.address}  neurochorus/v1/{service.config.room}/#")
    if not is_loopback(server.host) and not server.certificate and not server.public_url:
        say("Without TLS, others on this network can read what is sent. See --https.")
    if server.https and server.certificate:
        from neurochorus.service.server.certificate import fingerprint

        say("A browser warns once of a certificate that it does not know. Choose Advanced, then Proceed.")
        say(f"SHA-256:   {fingerprint(server.certificate)}")
    say("Ready. Ctrl-C stops the service.")
