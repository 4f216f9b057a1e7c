"""``analyze`` on a recording gives the measures that were published."""

from dataclasses import replace

import numpy as np
import pytest

from neurochorus.drivers.events import Chunk, ClockOffset, Column, Opened
from neurochorus.drivers.simulator import EPOC, Fault, Seat, SimulatedRoom
from neurochorus.service import analyze
from neurochorus.service.config import load_config
from support.recording import assert_reproduced, compared, measures_of, start, stop, xdf_of
from support.service import scripted

pytestmark = pytest.mark.slow

EPOCH = 1_800_000_000.37


class Changed:
    def __init__(self, room, change):
        self._room, self._change = room, change

    def events(self, until):
        return [self._change(event) for event in self._room.events(until)]


def on_this_computer(event):
    if isinstance(event, Opened):
        return Opened(replace(event.info, local=True))
    return replace(event, epoch=EPOCH) if isinstance(event, ClockOffset) else event


def over_wifi(room, scale_s):
    """Each way, a time probe takes 1 ms and a random time more."""
    rng = np.random.default_rng(0)

    def change(event):
        if not isinstance(event, ClockOffset):
            return event
        out, back = 0.001 + scale_s * rng.lognormal(size=2)
        return replace(event, offset=event.offset + (back - out) / 2, round_trip=out + back)

    return Changed(room, change)


def unnamed(event):
    if isinstance(event, Opened) and event.info.name in ("sim-01", "sim-02"):
        return Opened(replace(event.info, columns=(Column(),) * len(EPOC)))
    return event


def three(*faults, sender="plain", **options):
    seats = [Seat(sender, drift_ppm=ppm, faults=[Fault(fault) for fault in faults]) for ppm in (0, 100, -80)]
    return SimulatedRoom(seats, strength=1, **options)


def play_finely(service, room, until):
    """A pass for each chunk, as live; ``analyze`` takes a second at a time."""

    def passes(_):
        for now in np.arange(service.now * 32 + 1, until * 32 + 1) / 32:
            service._script.now = float(now)
            service.inner.engine_thread.run_pass(room.events(float(now)), float(now))

    service._run(passes)


def troubled():
    faults = [("killed", 20, 2), ("sleep", 20, 6), ("no_probes",), ("stall", 20, 2), ("link_cut", 15, 8)]
    return SimulatedRoom([Seat(), *(Seat(faults=[Fault(*fault)]) for fault in faults)], strength=1)


ROOMS = {
    "tablet on Wi-Fi": (lambda: over_wifi(three("tablet", sender="emotivpro"), 0.004), 0.005),
    "tablet with no counter": (lambda: three("tablet"), 0.005),
    "Unix stamps here": (
        lambda: Changed(three("epoch_stamps", unix=EPOCH, clock=0), on_this_computer),
        0.005,
    ),
    "Unix stamps elsewhere": (lambda: three("epoch_stamps", unix=EPOCH + 7.7), 0.03),
    "faults": (troubled, 0.03),
}


@pytest.mark.parametrize("name", ROOMS)
def test_analyze_reproduces_the_live_measures(tmp_path, name):
    make_room, isc_tolerance = ROOMS[name]
    with scripted(tmp_path, epoch=EPOCH) as service:
        folder = start(service)
        play_finely(service, make_room(), 45)
        stop(service)
    pairs = compared(folder, measures_of(folder))
    assert np.nanmean(pairs["isc"]) > 0.2
    assert_reproduced(pairs, isc_tolerance)


@pytest.mark.parametrize(("drift", "step"), [(0.01, 0), (0, 0.7)])
def test_stamps_that_strayed_are_mended_again(tmp_path, drift, step):
    def stray(event):
        if not (isinstance(event, Chunk) and event.uid == room.people[0].info.uid):
            return event
        age = event.stamps - first.setdefault("stamp", event.stamps[0])
        return replace(event, stamps=event.stamps + drift * age + step * (age > 8))

    room, first = three(), {}
    with scripted(tmp_path, epoch=EPOCH) as service:
        folder = start(service)
        play_finely(service, Changed(room, stray), 30)
        stop(service)
    live = [each["isc"][0] for each in measures_of(folder) if each["kind"] == "isc" and each["isc"]]
    again = analyze(xdf_of(folder), settings=load_config(folder / "analyze.toml")).table("isc")
    assert again["n"][-3] == 3
    assert min(np.mean(live[-6:]), np.mean(again["isc1"][-6:])) > 0.27  # 0.32 with true stamps


def test_whoever_was_left_out_of_isc_for_slow_probes_is_left_out_again(tmp_path):
    def slow(event):
        is_probe = isinstance(event, ClockOffset) and event.uid == room.people[0].info.uid
        return replace(event, round_trip=0.04) if is_probe else event

    room = three()
    with scripted(tmp_path, "[isc]\nmax_uncertainty_ms = 8", epoch=EPOCH) as service:
        folder = start(service)
        service.play(Changed(room, slow), 20)
        stop(service)
    live = [message["n"] for message in measures_of(folder) if message["kind"] == "isc"]
    assert (
        max(live)
        == max(analyze(xdf_of(folder), settings=load_config(folder / "analyze.toml")).table("isc")["n"])
        == 2
    )


@pytest.mark.parametrize(("method", "tolerance"), [("classic", 0.03), ("personal", 0.1)])
def test_the_ready_configuration_has_what_the_operator_and_the_settings_chose(tmp_path, method, tolerance):
    config = f"""
        [[device]]
        match = "sim-host-01"
        channels = {list(EPOC)}
        [[device]]
        match = "sim-03"
        delay_ms = 20
        [[profile]]
        name = "own"
        match = [{{name = "sim-03", n_columns = 14}}]
        rename = {{"O1" = "Oz"}}
        [lzc]
        channels = "frontal"
        [isc]
        method = "{method}"
    """
    room = Changed(three(), unnamed)
    with scripted(tmp_path, config, epoch=EPOCH) as service:
        service.play(room, 2)
        service.http.patch("/api/devices/sim-02", json={"channels": list(EPOC)}).raise_for_status()
        service.play(room, 6)
        service.http.post("/api/maps/fit", json={"n_states": 5, "duration_s": 10}).raise_for_status()
        service.play(room, 25)
        folder = start(service)
        service.play(room, 27)
        service.http.post("/api/filters/freeze", json={"frozen": True}).raise_for_status()
        service.play(room, 60)
        stop(service)
    ready = load_config(folder / "analyze.toml")
    assert (ready.microstates.maps.name, ready.isc.filters.name) == ("maps-1.json", "filters-1.json")
    assert ready.profile == service.inner.config.profile
    assert_reproduced(compared(folder, measures_of(folder), since=15), isc=tolerance)


def test_a_lone_headset_keeps_its_channels_although_it_is_named_after_the_file(tmp_path):
    room = Changed(SimulatedRoom(1), unnamed)
    with scripted(tmp_path, epoch=EPOCH) as service:
        folder = start(service)
        service.play(room, 2)
        service.http.patch("/api/devices/sim-01", json={"channels": list(EPOC)}).raise_for_status()
        service.play(room, 25)
        stop(service)
    pairs = compared(folder, measures_of(folder), since=12)
    del pairs["isc"]
    assert_reproduced(pairs)
