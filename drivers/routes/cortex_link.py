"""A connection to Emotiv's Cortex API: requests, the token, and its errors in plain words."""

import itertools
import json
import logging
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from neurochorus.dsp.errors import InputError

ANSWER_S = 30.0
RENEW_S = 12 * 3600.0  # a token lasts 48 hours
NO_QUOTA = -32019
APPROVE = "Approve this app in EMOTIV Launcher."
_STALE_TOKEN = (-32014, -32015)
_LICENCE = "Raw EEG needs a licence that covers it for this headset: check yours at account.emotiv.com."
_ONLINE = "Connect this computer to the internet, so that EMOTIV Launcher can renew the licence."
_QUOTA = "The licence has no sessions left. Add some at account.emotiv.com, or wait until they are renewed."
_SWITCH_ON = "The headset is not available. Switch it on, and connect it in EMOTIV Launcher."
_CLOSED = "Cortex has closed the connection. Start EMOTIV Launcher again."
_MEANINGS = {
    (-32002, -32006, -32012, -32027): f"The licence does not allow it. {_LICENCE}",
    (-32003, -32028, -32029): f"The licence must be checked. {_ONLINE}",
    (-32004, -32010): _SWITCH_ON,
    (-32005, -32040): "Another program has a session with the headset. Close that program.",
    _STALE_TOKEN: f"Cortex does not accept its own token. Sign in again in EMOTIV Launcher. {_ONLINE}",
    (-32016,): f"The stream is not available. {_LICENCE}",
    (NO_QUOTA, -32025, -32026, -32043): _QUOTA,
    (-32021,): "The client id or secret is wrong. Copy both from your Cortex app at account.emotiv.com.",
    (-32022,): "The licence is in use on too many computers. Sign out on another, or add a seat.",
    (-32024,): "The licence has expired. Renew it at account.emotiv.com.",
    (-32033, -32034): "Nobody is signed in, or somebody else now is. Sign in to EMOTIV Launcher.",
    (-32041,): "Emotiv's terms have not been accepted. Accept them in EMOTIV Launcher.",
    (-32102,): f"The app is not approved. {APPROVE}",
    (-32601,): "This version of Cortex is too old. Update EMOTIV Launcher.",
}
# At the level DEBUG, websockets logs what it sends. A logger made this way is out of any setting's reach.
_NO_LOG = logging.Logger("cortex", logging.CRITICAL + 1)


class Refusal(InputError):
    """Cortex has answered with an error."""

    def __init__(self, code: object, text: str) -> None:
        super().__init__(text)
        self.code = code


class Stopped(Exception):
    """The route was stopped while it waited for an answer."""


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise InputError(f"ca_file: {ca_file} cannot be read as a PEM certificate. Check the path.") from None
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Emotiv's authority has no key usage
    return context


class Link:
    """``on_news`` gets each sample and warning, also while an answer is awaited, and ``{}`` in a pause."""

    def __init__(
        self,
        url: str,
        tls: ssl.SSLContext | None,
        login: dict[str, str],
        on_news: Callable[[dict[str, Any]], None],
        stopping: threading.Event,
    ) -> None:
        self._login, self._on_news, self._stopping = login, on_news, stopping
        self._secrets = list(login.values())
        self._ids = itertools.count(1)
        self._token, self._renew_at = "", 0.0
        try:
            self._socket = connect(
                url,
                ssl=tls,
                proxy=None,
                ping_interval=None,
                close_timeout=0.5,
                max_queue=1024,
                logger=_NO_LOG,
            )
        except ssl.SSLCertVerificationError:
            raise InputError(
                f"The certificate of {url} is not trusted. Get rootCA.pem from Emotiv's cortex-example, and "
                "name it in `ca_file` or in the environment's SSL_CERT_FILE."
            ) from None
        except (OSError, WebSocketException):
            raise InputError(
                f"Cortex does not answer at {url}. Start EMOTIV Launcher, and sign in."
            ) from None

    def close(self) -> None:
        self._socket.close()

    def is_approved(self, ask: bool) -> bool:
        return bool(self.call("requestAccess" if ask else "hasAccessRight", **self._login)["accessGranted"])

    def authorize(self, **more: object) -> None:
        self._keep(self.call("authorize", **self._login, **more))

    def keep_token_fresh(self) -> None:
        if time.time() > self._renew_at:
            self._renew()

    def call_with_token(self, method: str, **params: object) -> Any:
        try:
            return self.call(method, cortexToken=self._token, **params)
        except Refusal as refusal:
            if refusal.code not in _STALE_TOKEN:
                raise
        self._renew()
        return self.call(method, cortexToken=self._token, **params)

    def tell(self, method: str, **params: object) -> None:
        """Like ``call_with_token``, where the answer does not matter."""
        with suppress(InputError):
            self._send(method, {"cortexToken": self._token, **params})

    def call(self, method: str, **params: object) -> Any:
        if (answer := self.listen(ANSWER_S, self._send(method, params))) is None:
            raise InputError(f"Cortex has not answered for {ANSWER_S:g} s. Restart EMOTIV Launcher.")
        if "error" in answer:
            raise self.refusal(answer["error"])
        return answer["result"]

    def listen(self, seconds: float, id: int | None = None) -> dict[str, Any] | None:
        """Pass on the news for so long, or until the answer ``id`` comes."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            if self._stopping.is_set():
                raise Stopped
            try:
                message = json.loads(self._socket.recv(0.01))
            except (TimeoutError, ValueError, RecursionError):
                message = None
            except WebSocketException:
                raise InputError(_CLOSED) from None
            if isinstance(message, dict) and id is not None and message.get("id") == id:
                return message
            self._on_news(message if isinstance(message, dict) else {})
        return None

    def refusal(self, error: dict[str, Any]) -> Refusal:
        code = error.get("code")
        if known := next((text for codes, text in _MEANINGS.items() if code in codes), None):
            return Refusal(code, f"{known} (Cortex error {code})")
        said = f"{code} {error.get('message')}"
        for secret in self._secrets:
            said = said.replace(secret, "...")
        return Refusal(code, f"Cortex refuses with {said[:200]!r}. Check the licence in EMOTIV Launcher.")

    def _send(self, method: str, params: dict[str, object]) -> int:
        request = {"jsonrpc": "2.0", "id": (id := next(self._ids)), "method": method, "params": params}
        try:
            self._socket.send(json.dumps(request))
        except WebSocketException:
            raise InputError(_CLOSED) from None
        return id

    def _renew(self) -> None:
        """Unlike ``authorize``, this works without the internet."""
        try:
            self._keep(self.call("generateNewToken", cortexToken=self._token, **self._login))
        except Refusal:
            self.authorize()

    def _keep(self, result: dict[str, Any]) -> None:
        self._token, self._renew_at = result["cortexToken"], time.time() + RENEW_S
        self._secrets.append(self._token)
