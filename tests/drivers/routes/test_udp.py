from contextlib import closing

import numpy as np
import pytest
from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder

from neurochorus.drivers.events import Closed, Refused
from neurochorus.drivers.profiles import recognise
from neurochorus.drivers.routes import route as route_module
from neurochorus.drivers.routes import udp
from neurochorus.drivers.timing import tablet_trace
from neurochorus.service.config import SourceSettings
from neurochorus.service.server.sources import make_route
from support.engine import Output, make_engine
from support.listener import Heard
from support.processes import wait_for
from support.routes import osc, phone, received, says, sbs2_datagram, sbs2_packet, started

ANN, BO = ("10.0.0.1", 4000), ("10.0.0.2", 4000)
SAMPLE = osc("/muse/eeg", 800.0, 810.0, 820.0, 830.0).dgram


def name_of(sender, kind="OSC"):
    return f"{kind} 127.0.0.1:{sender.getsockname()[1]}"


def bundle(*contents):
    builder = OscBundleBuilder(IMMEDIATELY)
    for content in contents:
        builder.add_content(content)
    return builder.build()


@pytest.fixture
def by_hand(monkeypatch):
    """Makes a route without a thread, in simulated time: ``route.at(now)`` sets its clock and gives it."""
    routes, clock = [], [0.0]
    for module in (route_module, udp):
        monkeypatch.setattr(module, "local_clock", lambda: clock[0])

    def make(kind):
        routes.append(route := make_route(SourceSettings(kind=kind, port=0)))
        route.heard, route.at = Heard(), lambda now: clock.__setitem__(0, now) or now
        route._emit, route._wanted = route.heard.add, lambda info: None
        return route

    yield make
    for route in routes:
        route.close()


def test_each_phone_is_a_headset_and_its_samples_arrive_whole():
    eeg = np.random.default_rng(0).uniform(700, 900, (60, 5)).astype("f4")
    with started(kind="osc", port=0) as route, phone(route.address) as ann, phone(route.address) as bo:
        says(route, "waiting", "OSC target")
        for row in eeg.tolist():
            ann.send(osc("/muse/eeg", *row).dgram)
            ann.send(osc("/muse/elements/alpha_absolute", 0.5).dgram)
        for rows in (-eeg[:, :4]).reshape(-1, 3, 4).tolist():
            first, *rest = (osc("/eeg", *row) for row in rows)
            bo.send(bundle(first, osc("/name", "text"), bundle(*rest)).dgram)
        ann.send(osc("/muse/acc", 0.0, 0.5, 1.0).dgram)
        ann.send(osc("/Marker/3", 1).dgram)
        info, samples = received(route.heard, name_of(ann), 60)
        np.testing.assert_array_equal(samples, eeg.T)
        assert recognise(info).labels == ("TP9", "AF7", "AF8", "TP10")
        np.testing.assert_array_equal(received(route.heard, name_of(bo), 60)[1], -eeg.T[:4])
        motion, values = received(route.heard, f"{name_of(ann)} Accelerometer", 1)
        assert (motion.source_id, values.ravel().tolist()) == (info.source_id, [0.0, 0.5, 1.0])
        assert received(route.heard, f"{name_of(ann)} Markers", 1)[1].tolist() == [[3.0]]
        assert (route.headsets, route.address[0]) == (2, "127.0.0.1")


def test_a_sender_that_is_not_wanted_is_refused_and_gives_no_samples():
    with started(lambda info: "no", kind="osc", port=0) as route, phone(route.address) as ann:
        for _ in range(3):
            ann.send(SAMPLE)
        wait_for(lambda: route.heard.events, "the refusal")
        assert route.headsets == 0
    assert [type(event) for event in route.heard.events] == [Refused, Closed]


@pytest.mark.parametrize("kind", ["osc", "sbs2"])
def test_garbage_is_named_and_makes_no_headset(by_hand, kind):
    route, rng = by_hand(kind), np.random.default_rng(1)
    endless = b"#bundle\0" + bytes(8) + (-4).to_bytes(4, signed=True)
    for datagram in [b"", SAMPLE[:-3], endless, b"/muse/eeg\0\0\0,ffff", *map(rng.bytes, range(300))] * 2:
        route.receive(datagram, ANN, 0.0)
    route.tidy(0.0)
    assert route.heard.events == [] and "10.0.0.1 sends datagrams that are not" in route.status[1]


def test_a_flood_is_cut_off_and_the_neighbour_loses_nothing(by_hand):
    route = by_hand("osc")
    for n in range(12_000):
        route.receive(SAMPLE, ANN, 0.0)
        if n % 100 == 0:
            route.receive(SAMPLE, BO, 0.0)
    route.tidy(0.0)
    assert len(route.heard.stamps("OSC 10.0.0.1:4000")) == pytest.approx(10_000, abs=5)
    assert len(route.heard.stamps("OSC 10.0.0.2:4000")) == 120
    assert "10.0.0.1 sends over 2000" in route.status[1]


def test_there_is_a_limit_of_senders_and_those_who_leave_make_room(by_hand):
    route = by_hand("osc")
    for port in range(2000):
        route.receive(SAMPLE, ("10.0.0.3", port), 0.0)
    assert route.headsets == 0
    for port in np.repeat(range(3000, 3200), 2).tolist():
        route.receive(SAMPLE, ("10.0.0.4", port), 1.0)
    route.tidy(1.0)
    assert route.headsets == 128 and "one port takes 128" in route.status[1]
    route.tidy(route.at(12.0))
    assert route.headsets == 0 and sum(isinstance(e, Closed) for e in route.heard.events) == 128


def test_two_people_on_one_socket_are_not_mixed(by_hand):
    route = by_hand("osc")
    for _ in range(5):
        for person in (1.0, 2.0):
            route.receive(osc(f"/{person}/eeg", *[person] * 4).dgram, ANN, 0.0)
    route.tidy(0.0)
    assert route.heard.samples("OSC 10.0.0.1:4000").tolist() == [[1.0] * 5] * 4
    assert "several paths" in route.status[1]


def test_a_tablet_s_packets_are_named_by_layout_and_repeats_are_dropped():
    eeg = np.random.default_rng(2).integers(0, 1 << 14, (140, 14))
    packets = [sbs2_packet(n, row) for n, row in enumerate(eeg)]
    with started(kind="sbs2", port=0, layout="emocap") as route, phone(route.address) as tablet:
        for number in [0, 1, 1, 2, 3, 5, 4, *range(6, 14)]:
            tablet.send(sbs2_datagram(number, packets[10 * number : 10 * number + 10]))
        info, samples = received(route.heard, name_of(tablet, "SBS2"), 130)
    layout, kept = recognise(info), np.r_[0:40, 50:140]
    assert " ".join(layout.labels) == "P4 Pz O2 O1 P3 TP10 TP9 C4 Cz C3 F4 Fpz Fz F3"
    microvolts, counter = layout.split(samples)
    np.testing.assert_allclose(microvolts, 0.51 * eeg[kept].T)
    assert (counter.tolist(), layout.counter_modulus(128)) == ((kept % 129).tolist(), 129)


def timing_of(route, trace, datagrams):
    """The engine's status, and the error of its time for each sample after the first third, less the median.

    ``datagrams`` has each one's arrival and bytes. The first channel holds the sample's number.
    """
    engine, output, placed = make_engine(lzc={"enabled": False}, isc={"enabled": False}), Output(), []
    engine.add_tap(lambda headset, eeg, times, missing: placed.append((eeg, times, headset.montage.labels)))
    with closing(engine):
        now = 0.0
        for arrival, datagram in datagrams:
            if arrival > now + 0.1:
                route.tidy(route.at(now := arrival))
                output.add(engine.process(route.heard.events[:], now))
                route.heard.events.clear()
            route.receive(datagram, ANN, arrival)
    (status,) = output.status.values()
    row = placed[0][2].index(status["channels"][0])
    numbers, times = (np.concatenate(each) for each in zip(*((e[row], t) for e, t, _ in placed), strict=True))
    scored = np.isfinite(numbers) & (np.arange(len(times)) > len(times) / 3)
    return status, numbers[scored], times[scored]


def spread_ms(errors):
    return 1e3 * np.percentile(np.abs(errors - np.median(errors)), 95)


@pytest.mark.parametrize("loss", [0.0, 0.02])
def test_the_stated_uncertainty_of_osc_covers_its_error(by_hand, loss):
    trace, rng = tablet_trace(45, 256, seed=3, chunk=12), np.random.default_rng(3)
    datagrams = [
        (arrival, SAMPLE[:-16] + np.r_[n, rng.normal(800, 10, 3)].astype(">f4").tobytes())
        for n, arrival in zip(trace.index, trace.arrivals, strict=True)
        if rng.random() >= loss
    ]
    status, numbers, times = timing_of(by_hand("osc"), trace, datagrams)
    error_ms = spread_ms(times - numbers / trace.true_rate)
    print(f"error {error_ms:.2f} ms, stated {status['clock']['uncertainty_ms']} ms")
    assert error_ms < status["clock"]["uncertainty_ms"] < 40 and (loss or error_ms < 2)
    assert any("without stamps" in note for note in status["notes"])


def test_the_counter_of_sbs2_places_its_samples_despite_lost_datagrams(by_hand):
    trace, rng = tablet_trace(45, seed=4), np.random.default_rng(4)
    packets = [sbs2_packet(n, [n, *rng.normal(8000, 20, 13)]) for n in trace.index]
    datagrams = [
        (trace.arrivals[at], sbs2_datagram(at // 4, packets[at : at + 4]))
        for at in range(0, len(packets), 4)
        if rng.random() >= 0.02
    ]
    status, microvolts, times = timing_of(by_hand("sbs2"), trace, datagrams)
    error_ms = spread_ms(times - microvolts / 0.51 / trace.true_rate)
    print(f"error {error_ms:.2f} ms, stated {status['clock']['uncertainty_ms']} ms")
    assert error_ms < 2 and 5 < status["clock"]["uncertainty_ms"] < 8
    assert status["clock"]["loss"] > 0.02
