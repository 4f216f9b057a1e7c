"""From the MQTT settings to a broker: an outside one, or the embedded one."""

import logging
import os
import ssl
from urllib.parse import unquote, urlsplit

from neurochorus.dsp.errors import InputError
from neurochorus.service.config import MqttSettings, secret
from neurochorus.service.core.network import is_loopback, listen, reachable
from neurochorus.service.outputs.mqtt import BrokerAddress
from neurochorus.service.server.child import ChildProcess

log = logging.getLogger(__name__)


def find_broker(settings: MqttSettings) -> tuple[BrokerAddress | None, ChildProcess | None]:
    """Where to connect, if anywhere, and the process that must be started for it, if any."""
    if settings.broker == "off":
        return None, None
    url = urlsplit(settings.broker)
    username = os.environ.get("NEUROCHORUS_MQTT_USERNAME") or unquote(url.username or "") or settings.username
    password = secret("NEUROCHORUS_MQTT_PASSWORD", settings.password_file)
    if password and not username:
        username = "neurochorus"
    wants_tls = settings.ca_file or settings.certificate or settings.key
    if settings.broker == "embedded":
        if wants_tls:
            log.warning("The embedded broker has no TLS: mqtt.ca_file, certificate and key are not used.")
        return _embedded(settings, username, password)
    if wants_tls and url.scheme != "mqtts":
        raise InputError(
            "mqtt.ca_file, certificate and key need TLS. Begin the broker's address with mqtts://"
        )
    if {"host", "port"} & settings.model_fields_set:
        log.warning("--mqtt-host and --mqtt-port are not used: an outside broker's are in its address.")
    tls = _tls(settings) if url.scheme == "mqtts" else None
    port = url.port or (8883 if tls else 1883)
    return BrokerAddress(url.hostname or "", port, username, password, tls), None


def _embedded(
    settings: MqttSettings, username: str | None, password: str | None
) -> tuple[BrokerAddress, ChildProcess]:
    if not is_loopback(settings.host) and not password:
        raise InputError(
            f"The embedded broker would give brain data to anybody who can reach {settings.host}. "
            "Set NEUROCHORUS_MQTT_PASSWORD or mqtt.password_file, or leave out --mqtt-host (mqtt.host)."
        )
    with listen(settings.host, settings.port, "--mqtt-port", "--mqtt-host") as probe:
        port = probe.getsockname()[1]
    arguments = {"host": settings.host, "port": port, "username": username, "password": password}
    child = ChildProcess("MQTT broker", "neurochorus.service.outputs.broker", arguments)
    return BrokerAddress(reachable(settings.host), port, username, password), child


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()  # paho leaves it open
            raise


def _tls(settings: MqttSettings) -> ssl.SSLContext:
    if settings.key and not settings.certificate:
        raise InputError("mqtt.key needs mqtt.certificate.")
    name = f"mqtt.ca_file {settings.ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.certificate:
            name = f"mqtt.certificate {settings.certificate} with mqtt.key {settings.key}"
            context.load_cert_chain(settings.certificate, settings.key, password="-")
    except OSError as error:
        raise InputError(f"Cannot use {name}: {error}. Give PEM files with no passphrase.") from None
    if settings.ca_file:
        # From Python 3.13 on, a school's own CA would be refused for lacking extensions that openssl omits.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.sslsocket_class = _TlsSocket
    return context
