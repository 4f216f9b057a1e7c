import logging
import ssl
import time

import numpy as np
import pytest

from neurochorus.drivers.events import ClockOffset, Closed, Opened, Refused
from neurochorus.drivers.lsl import local_clock
from neurochorus.drivers.profiles import NotEeg, recognise
from neurochorus.drivers.routes import cortex as cortex_module
from neurochorus.drivers.routes import cortex_link
from neurochorus.drivers.routes import route as route_module
from neurochorus.service.engine.motion import motion_in, owner_of
from support.cortex import CLIENT_ID, SECRET, cortex, sensors
from support.processes import wait_for
from support.routes import received, says, started
from support.service import certificate

ANN, BO = "EPOCX-A1", "INSIGHT-B2"


@pytest.fixture(autouse=True)
def quick_and_signed_in(monkeypatch, tmp_path):
    for module, name in [(cortex_module, "LOOK_S"), (cortex_module, "RETRY_S")]:
        monkeypatch.setattr(module, name, 0.03)
    for name in ("_FIRST_RETRY_S", "_LAST_RETRY_S"):
        monkeypatch.setattr(route_module, name, 0.1)
    (file := tmp_path / "secret").write_text(SECRET + "\n")
    monkeypatch.setenv("NEUROCHORUS_CORTEX_CLIENT_ID", CLIENT_ID)
    monkeypatch.setenv("NEUROCHORUS_CORTEX_CLIENT_SECRET_FILE", str(file))


def opened(route, name, times=1):
    wait_for(lambda: len(route.heard.of(name, Opened)) >= times, f"the stream {name}", timeout=20)


def test_two_headsets_come_after_approval_with_counter_flags_contact_and_motion():
    with cortex(ANN, BO) as server:
        server.approved = False
        with started(kind="cortex", url=server.url) as route:
            says(route, "waiting", "Approve this app")
            server.approved = True
            wait_for(lambda: route.headsets == 2, "both")
            start, rng = time.time(), np.random.default_rng(0)
            eeg = {id: rng.normal(4200, 20, (30, len(sensors(id)))) for id in (ANN, BO)}
            for n in range(30):
                for id, values in eeg.items():
                    markers = [{"value": 1, "label": "a"}] * (n % 3)
                    row = [(250 + n) % 256, int(n == 7), *values[n], 0, 0, markers]
                    server.sample(id, "eeg", row, start + n / 256)
                server.sample(BO, "eeg", ["a sample of the wrong length"])
                server.connection.send("[no JSON")
            server.sample(BO, "mot", [0, 0, 1, 0, 0, 0, 0.1, 0.2, 0.9])
            server.sample(BO, "dev", [4, 1, [4, 0, 4, 1, 4, 60], 80])
            says(route, "running", "Contact is poor at T7, T8")
            headers = {}
            for id, values in eeg.items():
                headers[id], samples = received(route.heard, id, 30)
                layout, values[7] = recognise(headers[id]), np.nan
                microvolts, counter = layout.split(samples)
                np.testing.assert_array_equal(microvolts, values.T)
                assert counter.tolist() == [(250 + n) % 256 for n in range(30)]
                assert (list(layout.labels), layout.counter_modulus(headers[id].rate)) == (sensors(id), 256)
            motion, values = received(route.heard, f"{BO} Motion", 1)
            assert values[motion_in(motion), 0].tolist() == [0.1, 0.2, 0.9]
            assert owner_of(motion, headers.values()) is headers[BO]
            with pytest.raises(NotEeg):
                recognise(received(route.heard, f"{BO} Quality", 1)[0])
            np.testing.assert_array_equal(route.heard.stamps(ANN), start + np.arange(30) / 256)
            offset = route.heard.of(ANN, ClockOffset)[0].offset
            assert offset == pytest.approx(local_clock() - time.time(), abs=0.1)
        wait_for(lambda: server.calls.count("close") == 2, "both sessions to be closed", timeout=10)
    assert (server.calls.count("requestAccess"), server.calls.count("refresh"), server.quota) == (1, 1, 0)


def test_a_headset_returns_with_a_new_token_and_the_other_goes_on():
    with cortex(ANN, BO) as server, started(kind="cortex", url=server.url) as route:
        wait_for(lambda: route.headsets == 2, "both")
        server.token = "expired"
        server.send(warning={"code": 1, "message": {"sessionId": (session := server.session_of(ANN))}})
        del server.sessions[session]
        opened(route, ANN, 2)
        server.headsets[ANN] = "discovered"
        opened(route, ANN, 3)
        assert server.calls.count("generateNewToken") == 1 and route.heard.of(BO, Closed) == []
        server.connection.close()
        opened(route, BO, 2)
        assert "closed the connection" in route.heard.of(BO, Closed)[0].reason


def test_the_token_is_renewed_before_it_expires(monkeypatch):
    monkeypatch.setattr(cortex_link, "RENEW_S", 0.05)
    with cortex() as server, started(kind="cortex", url=server.url) as route:
        says(route, "waiting", "No headset")
        wait_for(lambda: server.calls.count("generateNewToken") > 1, "new tokens", timeout=20)


@pytest.mark.parametrize(
    ("failing", "code", "words"),
    [
        ("hasAccessRight", -32021, "client id or secret is wrong"),
        ("authorize", -32033, "Sign in to EMOTIV Launcher"),
        ("authorize", -32999, "Cortex refuses with"),
        ("createSession", -32019, "no sessions left"),
        ("createSession", -32006, "needs a licence"),
        ("createSession", -32999, "Cortex refuses with"),
        ("eeg", -32016, "needs a licence"),
    ],
)
def test_an_error_is_put_into_words_without_secrets_and_ends_with_its_cause(caplog, failing, code, words):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.ERROR, "websockets.server")
    caplog.handler.setLevel(logging.DEBUG)
    with cortex(ANN) as server:
        server.errors[failing] = code
        with started(kind="cortex", url=server.url) as route:
            says(route, "failed", words)
            shown = route.status[1]
            wait_for(lambda: server.calls.count("subscribe") > 2 or failing != "eeg", "more attempts")
            server.errors.clear()
            opened(route, ANN)
            assert failing != "eeg" or server.calls.count("active") == 2  # one for want of quota
    everything = f"{shown} {caplog.text} {route.heard.events}"
    assert not [secret for secret in (CLIENT_ID, SECRET, "the-token") if secret in everything]


def test_a_headset_that_is_not_wanted_is_not_connected_or_charged_for():
    with (
        cortex(ANN, BO) as server,
        started(lambda info: "no" if ANN in info.name else None, kind="cortex", url=server.url) as route,
    ):
        opened(route, BO)
        assert (server.headsets[ANN], list(server.sessions.values())) == ("discovered", [BO])
        assert len(route.heard.of(ANN, Refused)) == 1


def test_the_secret_goes_only_to_a_server_whose_certificate_is_trusted(tmp_path):
    chain, key = certificate(tmp_path)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(chain, key)
    with cortex(ANN, tls=tls) as server:
        with started(kind="cortex", url=server.url) as route:
            says(route, "failed", "not trusted")
        assert server.calls == []
        with started(kind="cortex", url=server.url, ca_file=chain) as route:
            opened(route, ANN)
    with started(kind="cortex", url=server.url, ca_file=chain) as route:
        says(route, "failed", "Start EMOTIV Launcher")
