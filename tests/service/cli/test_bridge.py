import subprocess
from contextlib import closing

import numpy as np
import pytest

from neurochorus.drivers.events import Chunk
from neurochorus.drivers.routes.bridge import Bridge
from support.cortex import CLIENT_ID, SECRET, cortex
from support.engine import load
from support.listener import listening
from support.processes import NEUROCHORUS, running, wait_for
from support.routes import osc, phone, received, started
from support.service import serve

pytestmark = pytest.mark.slow


def test_the_bridge_sends_labels_and_counter_with_stamps_on_the_lsl_clock():
    import pylsl

    command = [*NEUROCHORUS, "bridge", "brainflow", "--board", "-1", "--serial-number", "ann"]
    with listening() as heard, running(command, stdout=subprocess.PIPE, text=True) as process:
        info, samples = received(heard, "Synthetic ann", 300)
        (found,) = pylsl.resolve_byprop("source_id", "synthetic-ann", timeout=20)
        process.terminate()
        assert "Running, 1 headset" in process.communicate()[0] and process.returncode == 0
    labels = [column.label for column in info.columns]
    assert (found.nominal_srate(), labels[:3], info.profile) == (250, ["Fz", "C3", "Cz"], "brainflow")
    assert set(np.diff(samples[labels.index("Counter")]) % 256) == {1}
    assert 0 < min(chunk.arrival - chunk.stamps[-1] for chunk in heard.of("Synthetic ann", Chunk)) < 0.1


def test_the_marker_that_opens_its_stream_waits_for_the_listener():
    with closing(Bridge()) as bridge, started(kind="osc", port=0) as route, phone(route.address) as sender:
        for message in [osc("/muse/eeg", 1.0, 2.0, 3.0, 4.0)] * 2 + [osc("/Marker/2", 1)]:
            sender.send(message.dgram)
        name = f"OSC 127.0.0.1:{sender.getsockname()[1]} Markers"
        received(route.heard, name, 1)
        for event in route.heard.events:
            bridge.events.put(event)
            bridge.step()
        with listening() as heard:
            wait_for(lambda: bridge.step() or heard.of(name, Chunk), "the marker", timeout=20)
    assert heard.samples(name).tolist() == [[2.0]]
    assert heard.stamps(name).tolist() == route.heard.stamps(name).tolist()


def test_a_bad_option_is_named():
    done = subprocess.run([*NEUROCHORUS, "bridge", "osc", "--board", "0"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "Error: board is no key of osc, which takes port, host\n")


def test_serve_measures_and_records_a_source_and_keeps_a_login_to_itself(tmp_path):
    config = '[[source]]\nkind = "brainflow"\nboard = "synthetic"\nserial_number = "ann"'
    with (
        cortex("INSIGHT-B2") as server,
        serve(tmp_path, "--record", "--mqtt", "off", config=config) as service,
        service.socket() as socket,
    ):
        table = {"kind": "cortex", "url": server.url}
        answer = service.http.post(
            "/api/sources", json=table | {"client_id": CLIENT_ID, "client_secret": SECRET}
        )
        assert answer.json()["settings"] == table
        status = socket.first(
            "status", lambda m: len(m["devices"]) == 2 and m["devices"]["synthetic-ann"]["quality"]
        )
        clock = status["devices"]["synthetic-ann"]["clock"]
        assert "INSIGHT-B2" in status["devices"] and clock["loss"] == 0
        shown = answer.text + service.http.get("/api/sources").text
        assert service.http.post("/api/recordings/stop").is_success
    data = tmp_path / "neurochorus-data"
    eeg, rate, labels = load(wait_for(lambda: next(data.rglob("*.xdf"), None), "the recording"))
    assert (rate, labels[0]) == (250, "Fz") and eeg.shape[1] > 250
    assert SECRET not in shown + service.output()
    (kept,) = [path for path in data.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]
    assert (kept, kept.stat().st_mode & 0o77) == (data / "sources" / "main.json", 0)
