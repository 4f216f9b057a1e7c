"""Tokens, and the roles that they grant."""

import hashlib
import hmac
import logging
import re
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from neurochorus.dsp.errors import InputError

log = logging.getLogger(__name__)

Role = Literal["operator", "viewer", "participant", "sender"]
MAX_TOKENS = 1000
_SAFE_LENGTH = 16


@dataclass(frozen=True, eq=False)
class Grant:
    role: Role
    device: str | None = None
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24), repr=False)
    id: str = field(default_factory=lambda: secrets.token_hex(4))
    created: float = field(default_factory=time.time)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def checked_token(token: str | None, variable: str) -> str | None:
    if token is not None and not re.fullmatch(r"[A-Za-z0-9._~-]{1,256}", token):
        raise InputError(
            f"The token of {variable} has characters that a browser cannot send. Use up to 256 letters, "
            'digits and . _ ~ -, as from: python -c "import secrets; print(secrets.token_urlsafe())"'
        )
    if token is not None and len(token) < _SAFE_LENGTH:
        log.warning("The token of %s is easy to guess. Use %d characters or more.", variable, _SAFE_LENGTH)
    return token


class Access:
    """The valid tokens. Where none is ``needed``, a request without one is the operator's."""

    def __init__(
        self, needed: bool, operator_token: str | None = None, viewer_token: str | None = None
    ) -> None:
        if operator_token is not None and operator_token == viewer_token:
            raise InputError("The operator's and the viewer's tokens are the same. Give each its own.")
        self.needed = needed or operator_token is not None
        self.on_issue: list[Callable[[Grant], None]] = []
        self.on_revoke: list[Callable[[Grant], None]] = []
        self.made_token: str | None = None
        """The operator's token, if none was given and one was made, to be printed at the start."""
        self._anonymous = None if self.needed else Grant("operator")
        self._grants: dict[Grant, bytes] = {}
        if operator_token is not None:
            self.add(Grant("operator", token=operator_token))
        elif self.needed:
            self.made_token = self.issue("operator").token
        if viewer_token is not None:
            self.add(Grant("viewer", token=viewer_token))

    @property
    def grants(self) -> list[Grant]:
        return list(self._grants)

    def identify(self, token: str | None) -> Grant | None:
        if token is None:
            return self._anonymous
        # Digests have one length, and all are compared, so the time taken says nothing about any token.
        offered = _digest(token)
        found = [grant for grant, digest in self._grants.items() if hmac.compare_digest(digest, offered)]
        return found[0] if found else None

    def issue(self, role: Role, device: str | None = None) -> Grant:
        if len(self._grants) >= MAX_TOKENS:
            raise InputError(f"There are {MAX_TOKENS} tokens already. Revoke some first.")
        grant = self.add(Grant(role, device))
        for listener in self.on_issue:
            listener(grant)
        return grant

    def shared(self, role: Role, device: str | None = None) -> Grant:
        """The existing grant, if any, so that showing a link again does not cut off those who have it."""
        return next(iter(self.held_by(role, device)), None) or self.issue(role, device)

    def held_by(self, role: Role, device: str | None = None) -> list[Grant]:
        return [grant for grant in self._grants if (grant.role, grant.device) == (role, device)]

    def revoke(self, grant: Grant) -> None:
        if self.needed and self.held_by("operator") == [grant]:
            raise InputError(
                "id: this is the last operator's token. Make another first, with POST /api/tokens."
            )
        del self._grants[grant]
        for listener in self.on_revoke:
            listener(grant)

    def add(self, grant: Grant) -> Grant:
        self._grants[grant] = _digest(grant.token)
        return grant
