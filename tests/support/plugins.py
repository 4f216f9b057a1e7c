"""Measures of one's own, which are forgotten again after the test."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from neurochorus.service import window_measure
from neurochorus.service.measures import registry

RMS_FILE = '''
from neurochorus.service import window_measure

@window_measure(fields={"rms": "uV"}, window_s=1.0, step_s=0.5)
def rms(windows):
    """Size of the signal."""
    return {"rms": (windows**2).mean(axis=(1, 2)) ** 0.5}
'''


@contextmanager
def own_registry():
    with mock.patch.dict(registry.registered()):
        yield


def define_rms(title=None):
    @window_measure(fields={"rms": "uV"}, title=title)
    def rms(windows, gain=1.0):
        """Size of the signal."""
        return {"rms": gain * np.sqrt((windows**2).mean(axis=(1, 2)))}
