import itertools
import subprocess

import mne
import numpy as np
import pytest

from neurochorus.drivers.events import Chunk, Closed, Opened, TextChunk
from neurochorus.drivers.files import read
from neurochorus.drivers.lsl.playback import schedule
from neurochorus.drivers.profiles import recognise
from support.data import recording
from support.listener import listening
from support.processes import NEUROCHORUS, running, wait_for

pytestmark = pytest.mark.slow

RATE = 200


def write(path, seconds):
    """Cz counts the samples, in microvolts."""
    ramp = np.arange(seconds * RATE) * 1e-6
    raw = mne.io.RawArray([ramp, -ramp], mne.create_info(["Cz", "Pz"], RATE, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([1.25], [0], [f"go {seconds}"]))
    raw.save(path, fmt="double", verbose="error")
    return path


@pytest.fixture
def files(tmp_path):
    return [write(tmp_path / "Åse raw.fif", 3), write(tmp_path / "bo_raw.fif", 2)]


def test_files_loop_in_step_with_exact_stamps_and_markers(files):
    with listening() as heard, running([*NEUROCHORUS, "replay", "--loop", *files]) as process:
        for name in ("Åse raw", "bo_raw"):
            wait_for(lambda: len(heard.stamps(name)) > 4 * RATE, "more than a round")  # noqa: B023
        markers = wait_for(lambda: [e for e in heard.events if isinstance(e, TextChunk)], "a marker")
    assert process.returncode == 0
    starts = []
    for name in ("Åse raw", "bo_raw"):
        (opened,) = heard.of(name, Opened)
        layout = recognise(opened.info)
        assert (layout.labels, layout.id_hint, opened.info.simulated) == (("Cz", "Pz"), name, False)
        starts += (heard.stamps(name) - layout.split(heard.samples(name))[0][0] / RATE).tolist()
    starts += [marker.stamps[0] - 1.25 for marker in markers]
    rounds = (np.array(starts) - min(starts)) / 3
    np.testing.assert_allclose(rounds, rounds.round(), atol=1e-6)
    assert rounds.max() > 0.5
    assert {marker.samples[0][0] for marker in markers} <= {"go 3", "go 2"}


def test_without_loop_it_ends_with_the_files(files, lsl_env):
    done = subprocess.run([*NEUROCHORUS, "replay", files[1]], env=lsl_env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "2 s, headsets: 1, markers: 1" in done.stdout


def test_a_headset_whose_file_ends_early_leaves_and_returns_with_the_next_round(tmp_path):
    short, long = read(write(tmp_path / "a_raw.fif", 2)), read(write(tmp_path / "b_raw.fif", 6))
    steps = itertools.takewhile(lambda step: step[0] < 107, schedule([short, long], 100.0, loop=True))
    events = [(round(due), event) for due, batch in steps for event in batch]
    assert [(due, e.uid) for due, e in events if isinstance(e, Closed)] == [(102, short.headsets[0].info.uid)]
    opens = [due for due, e in events if isinstance(e, Opened) and e.uid == short.headsets[0].info.uid]
    assert opens == [100, 106]


@pytest.mark.parametrize("name", ["two-hosts.xdf", "muse.xdf", "muselsl.csv", "emotivpro-v2.csv"])
def test_stamps_of_any_clock_are_moved_onto_ours(name):
    source = read(recording(f"formats/{name}"))
    headsets = {stream.info.uid for stream in source.headsets}
    lags = {uid: [] for uid in headsets}
    for due, events in itertools.islice(schedule([source], 500.0, loop=False), 2000):
        for event in events:
            if isinstance(event, Chunk) and event.uid in headsets:
                lags[event.uid].append(due - event.stamps[-1])
    for own in lags.values():
        assert -0.01 < np.median(own) < 0.1
