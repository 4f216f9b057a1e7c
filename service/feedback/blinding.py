"""What keeps a blinded study's allotment secret: its key, and a sham that needs no other person."""

import hashlib
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

_BLOCK = 4  # of so many participants in a row, half get the sham
_BLEND_S = 0.3


@dataclass(frozen=True)
class Key:
    """The allotment follows from it, so that is written down nowhere."""

    secret: str = field(repr=False)

    def digest(self, text: str) -> bytes:
        return hashlib.blake2b(text.encode(), digest_size=8, key=bytes.fromhex(self.secret)).digest()

    def gives_sham(self, place: int) -> bool:
        """To whoever joined the study in this place, from 0."""
        block = range(first := place - place % _BLOCK, first + _BLOCK)
        return place in sorted(block, key=lambda each: self.digest(f"place {each}"))[: _BLOCK // 2]

    def seal(self, value: float, once: str) -> str:
        """``once`` must differ from value to value."""
        return self._masked(struct.pack("<d", value), once).hex()

    def unseal(self, sealed: str, once: str) -> float:
        return struct.unpack("<d", self._masked(bytes.fromhex(sealed), once))[0]

    def _masked(self, data: bytes, once: str) -> bytes:
        return bytes(a ^ b for a, b in zip(data, self.digest(f"value {once}"), strict=True))


@dataclass(frozen=True)
class Allotment:
    key: Key
    sham: bool = field(repr=False)


class Surrogate:
    """Endless noise with the level and the spectrum of a person's baseline.

    A yoked sham would give itself away, since two people would have the same rewards.
    """

    def __init__(self, baseline: Sequence[float]) -> None:
        values, self._random = np.asarray(baseline), np.random.default_rng()
        self._mean = float(values.mean())
        kernel = np.fft.fftshift(np.fft.irfft(np.abs(np.fft.rfft(values - self._mean)), len(values)))
        kernel *= np.hanning(len(values) + 2)[1:-1]
        self._kernel = kernel * values.std() / (np.linalg.norm(kernel) or 1.0)
        self._noise = self._random.standard_normal(len(values))
        self._offset = float(
            values[-1] - self._mean - self._kernel @ self._noise
        )  # so it begins with no jump

    def next(self, dt: float) -> float:
        self._noise = np.append(self._noise[1:], self._random.standard_normal())
        self._offset *= math.exp(-dt / _BLEND_S)
        return self._mean + float(self._kernel @ self._noise) + self._offset
