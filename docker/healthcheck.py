"""Exits with 0 if the service on the given port of this computer is healthy, over HTTP or HTTPS."""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection


def is_healthy(connection: HTTPConnection) -> bool:
    try:
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


port = int(sys.argv[1])
# The certificate is made out to the public name, not to loopback.
any_certificate = ssl.create_default_context()
any_certificate.check_hostname, any_certificate.verify_mode = False, ssl.CERT_NONE
plain = HTTPConnection("127.0.0.1", port, timeout=2)
secure = HTTPSConnection("127.0.0.1", port, timeout=2, context=any_certificate)
sys.exit(0 if is_healthy(plain) or is_healthy(secure) else 1)
