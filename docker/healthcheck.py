"""Exits with 0 if the service on the given port of this computer is healthy, over HTTP or HTTPS."""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection

import psutil

from neurochorus.service.core.network import reachable


def is_healthy(connection: HTTPConnection) -> bool:
    try:
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


port = int(sys.argv[1])
# --host may name one address, so the system is asked where the port is open.
listening = [each.laddr for each in psutil.net_connections("tcp") if each.status == psutil.CONN_LISTEN]
# The certificate is made out to the public name, not to that address.
any_certificate = ssl.create_default_context()
any_certificate.check_hostname, any_certificate.verify_mode = False, ssl.CERT_NONE
for host in {reachable(address.ip) for address in listening if address.port == port}:
    plain = HTTPConnection(host, port, timeout=2)
    secure = HTTPSConnection(host, port, timeout=2, context=any_certificate)
    if is_healthy(plain) or is_healthy(secure):
        sys.exit(0)
sys.exit(1)
