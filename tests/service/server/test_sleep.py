"""LSL's clock stands still while the computer sleeps."""

from types import SimpleNamespace

import numpy as np
import pytest

from neurochorus.drivers.lsl import library
from neurochorus.service.config import LslSettings
from neurochorus.service.engine import Engine
from neurochorus.service.server import source
from support.engine import Output
from support.scripts import START, Script, Scripts


@pytest.mark.parametrize("asleep", [7.0, 8 * 3600.0, 1.7e9], ids=["briefly", "a night", "a clock set"])
def test_times_are_unix_times_again_after_a_sleep(monkeypatch, asleep):
    clock, senders = SimpleNamespace(lsl=START, epoch=1e6), Scripts([Script("a"), Script("b")])
    for module in (source, library):
        monkeypatch.setattr(module, "local_clock", lambda: clock.lsl)
        monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: clock.lsl + clock.epoch))
    monkeypatch.setattr(source, "configure", lambda *_: None)
    lsl = source.LslSource(LslSettings())
    lsl._acquisition = SimpleNamespace(poll=lambda: senders.events(clock.lsl))
    engine, output = Engine({}, lsl.epoch), Output()
    for step in range(200):
        clock.lsl, clock.epoch = START + step / 8, 1e6 + asleep * (step >= 64)
        output.add(engine.process(*lsl.poll()))
    now = clock.lsl + clock.epoch
    for times, values in (output.series("lzc", "a"), output.isc()):
        assert times[-1] == pytest.approx(now, abs=1.5) and np.isfinite(values[-1])
        assert np.all(np.diff(times) > 0)
    assert output["status"][-1]["t"] == pytest.approx(now, abs=1.5)
