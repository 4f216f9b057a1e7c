"""A certificate of the service's own, since browsers offer Bluetooth only over HTTPS."""

import ipaddress
import socket
import ssl
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from neurochorus.dsp.errors import InputError
from neurochorus.service.config import ServerSettings
from neurochorus.service.core.network import is_wildcard, network_addresses
from neurochorus.service.core.private_files import make_private_folder, put_whole

_LIFE, _RENEWED_BEFORE = timedelta(days=800), timedelta(days=30)  # Apple's systems refuse over 825 days


def with_own_certificate(server: ServerSettings) -> ServerSettings:
    """With ``https`` and no certificate given, the settings name ours.

    It is kept while it is valid for this computer's addresses, so that browsers warn only once.
    """
    if not server.https or server.certificate or server.key:
        return server
    folder = server.data_dir.expanduser() / "https"
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    hosts = ["localhost", "127.0.0.1", *(network_addresses() if is_wildcard(server.host) else [server.host])]
    names, earlier = list(dict.fromkeys(map(_name, hosts))), _valid_for(certificate, key)
    if not set(names) <= set(earlier):
        try:
            make_private_folder(folder)
            _write(certificate, key, list(dict.fromkeys([*names, *earlier]))[:32])
        except OSError as error:
            raise InputError(
                f"Cannot keep a certificate in {folder}: {error.strerror}. Choose another --data-dir."
            ) from None
    return server.model_copy(update={"certificate": certificate, "key": key})


def fingerprint(certificate: Path) -> str:
    """SHA-256, as browsers show it."""
    return x509.load_pem_x509_certificate(certificate.read_bytes()).fingerprint(hashes.SHA256()).hex()


def _name(host: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host))
    try:
        return x509.DNSName(host.encode("idna").decode())
    except ValueError:
        raise InputError(f"--host: {host[:80]!r} is neither an address nor a host's name.") from None


def _valid_for(certificate: Path, key: Path) -> list[x509.GeneralName]:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, "-")
        kept = x509.load_pem_x509_certificate(certificate.read_bytes())
        names = list(kept.extensions.get_extension_for_class(x509.SubjectAlternativeName).value)
    except (OSError, ValueError, x509.ExtensionNotFound):
        return []
    in_date = kept.not_valid_before_utc < datetime.now(UTC) < kept.not_valid_after_utc - _RENEWED_BEFORE
    return names if in_date else []


def _write(certificate: Path, key: Path, names: list[x509.GeneralName]) -> None:
    secret, now, pem = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC), serialization.Encoding.PEM
    title = f"neurochorus on {socket.gethostname()}".encode("ascii", "replace").decode()[:64]
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, title)])
    made = (
        x509.CertificateBuilder(subject, subject, secret.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=2))  # a tablet's clock may be behind
        .not_valid_after(now + _LIFE)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(secret, hashes.SHA256())
    )
    put_whole(key, secret.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    put_whole(certificate, made.public_bytes(pem))
