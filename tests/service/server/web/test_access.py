"""Who may do what. Tokens are on whenever one is set, so these need no address but loopback."""

import json
import logging
from urllib.parse import parse_qs, urlsplit

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service.measures.schema import any_message
from neurochorus.service.server.web.access import checked_token
from support.service import bearer, scripted

TOKEN = "the-operators-own-token"
PUBLIC = "https://eeg.school.example"


@pytest.fixture(scope="module")
def open_service(tmp_path_factory):
    with scripted(tmp_path_factory.mktemp("open")) as service:
        yield service


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    config = f'[server]\npublic_url = "{PUBLIC}"\n[[device]]\nmatch = "sim-02"\nname = "Ada"'
    with scripted(tmp_path_factory.mktemp("tokens"), config, token=TOKEN) as service:
        service.room = SimulatedRoom(3, seed=1)
        service.play(service.room, 22)
        yield service


def token_of(service, path):
    return service.http.post(path).raise_for_status().json()["token"]


def refusal(service, **options):
    with pytest.raises(InvalidStatus) as raised, service.socket(**options):
        pass
    return raised.value.response.status_code


def up_to_status_at(socket, t):
    return socket.until(lambda message: message["kind"] == "status" and message["t"] >= t)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": "http://["},
        {"X-Forwarded-For": "127.0.0.2"},
    ],
)
def test_on_loopback_a_foreign_page_can_neither_read_nor_steer(open_service, headers):
    assert open_service.http.get("/api/session", headers=headers).status_code == 403
    assert open_service.http.post("/api/markers", json={"label": "x"}, headers=headers).status_code == 403
    assert refusal(open_service, additional_headers=headers) == 403


@pytest.mark.parametrize(
    "host", ["rebound.example", "127.0.0.1.rebound.example", "rebound.example@127.0.0.1"]
)
def test_on_loopback_a_foreign_host_is_refused(open_service, host):
    headers = {"Host": f"{host}:{open_service.port}", "Origin": f"http://{host}:{open_service.port}"}
    assert open_service.http.get("/api/session", headers={"Host": headers["Host"]}).status_code == 403
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "MDEyMzQ1Njc4OWFiY2RlZg=="
    assert open_service.http.get("/ws", headers=headers | upgrade).status_code == 403


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::1]"])
def test_on_loopback_our_own_pages_need_no_token(open_service, host):
    headers = {"Host": f"{host}:{open_service.port}", "Origin": f"http://{host}:{open_service.port}"}
    session = open_service.http.get("/api/session", headers=headers).json()
    assert (session["role"], session["tokens"]) == ("operator", False)


def operations(service):
    paths = service.http.get("/api/openapi.json").json()["paths"]
    found = {(method.upper(), path) for path, methods in paths.items() for method in methods}
    assert len(found) > 20
    return found - {("GET", "/healthz")} | {("GET", "/api/openapi.json"), ("GET", "/added/later")}


def test_every_route_needs_a_token_and_a_role(service):
    tokens = {
        "viewer": token_of(service, "/api/viewer/link"),
        "participant": token_of(service, "/api/devices/sim-01/link"),
    }
    allowed = {role: set() for role in tokens}
    for method, path in operations(service):
        url = path.format_map({"id": "sim-01", "device": "sim-01", "name": "x", "file": "x", "number": "1"})
        for wrong in ("", f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", f"Basic {TOKEN}"):
            answer = service.http.request(method, f"{url}?token={TOKEN}", headers={"Authorization": wrong})
            assert answer.status_code == 401, (method, path, wrong)
        for role, token in tokens.items():
            if service.http.request(method, url, headers=bearer(token)).status_code != 403:
                allowed[role].add(f"{method} {path}")
    harmless = {
        f"GET /api/{name}" for name in ("session", "electrodes", "measures", "schema", "openapi.json")
    }
    assert allowed == {"participant": harmless, "viewer": harmless | {"GET /api/rooms"}}
    assert refusal(service, additional_headers={}) == 401


@pytest.mark.parametrize(
    "path", ["/", "/classroom", "/workload", "/participant", "/rooms", "/static/icon.svg"]
)
def test_pages_need_no_token_and_have_a_strict_policy(service, path):
    page = service.http.get(path, headers={"Authorization": ""})
    assert page.status_code == 200
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'self'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize("path", ["/static/%2e%2e/__init__.py", "/static/%2e%2e/api/tokens", "/static/%00"])
def test_the_static_folder_leads_nowhere_else(service, path):
    assert service.http.get(path, headers={"Authorization": ""}).status_code == 404


def test_a_browser_gives_its_token_as_a_subprotocol_and_may_come_through_the_proxy(service):
    browser = {"additional_headers": {}, "subprotocols": ["neurochorus", f"bearer.{TOKEN}"]}
    with service.socket(origin=PUBLIC, **browser) as socket:
        assert socket.connection.subprotocol == "neurochorus"
        assert len(socket.first("status")["devices"]) == 3
    assert refusal(service, origin="https://elsewhere.example", **browser) == 403


def test_a_viewer_learns_nothing_about_anybody(service):
    alert = {"kind": "alert", "room": "main", "t": service.epoch + service.now, "active": True, "text": "x"}
    service.publish(
        alert | {"alert": "isc_at_chance", "device": None}, alert | {"alert": "a", "device": "sim-02"}
    )
    token = token_of(service, "/api/viewer/link")
    with service.socket("history=1&traces=sim-02&devices=sim-01,sim-02", token) as socket:
        seen = socket.until(lambda message: message.get("done"))
        socket.choose(devices=None, traces=["sim-01"])
        service.publish(
            alert | {"alert": "b", "device": "sim-01"},
            {"kind": "marker", "room": "main", "t": alert["t"], "label": "start", "source": "Ada's button"},
            {"kind": "added_later", "room": "main", "t": alert["t"], "who": "Ada"},
        )
        with service.socket("traces=sim-01") as operator:
            service.play(service.room, service.now + 3)
            assert operator.first("traces")
        seen += up_to_status_at(socket, service.epoch + service.now - 1)
    assert {message["kind"] for message in seen} == {"history", "status", "isc", "alert", "marker"}
    assert any(message.get("isc") for message in seen)
    assert "sim-0" not in json.dumps(seen) and "Ada" not in json.dumps(seen)
    for message in seen:
        any_message().validate_python(message)


def test_a_participant_sees_one_device_and_only_feedback_while_a_loop_runs(service):
    link = service.http.post("/api/devices/sim-01/link").json()
    url = urlsplit(link["url"])
    assert (f"{url.scheme}://{url.netloc}", url.path, url.query) == (PUBLIC, "/participant", "")
    assert parse_qs(url.fragment) == {"device": ["sim-01"], "token": [link["token"]]}
    assert link["qr"].startswith("data:image/svg+xml")
    service.http.post("/api/feedback", json={"device": "sim-02"}).raise_for_status()
    with service.socket("history=1&traces=sim-02", link["token"]) as socket:
        service.play(service.room, service.now + 3)
        before = up_to_status_at(socket, service.epoch + service.now - 1)
        service.http.post("/api/feedback", json={"device": "sim-01", "sham_of": "sim-02"}).raise_for_status()
        service.play(service.room, service.now + 3)
        socket.first("feedback")
        during = up_to_status_at(socket, service.epoch + service.now - 1)
    own = [{m["kind"] for m in part if m.get("devices")} for part in (before, during)]
    assert own == [{"isc", "lzc", "bands", "microstates", "status"}, {"feedback", "status"}]
    assert not any(word in json.dumps(before + during) for word in ("sim-02", "sim-03", "Ada", "sham"))


def test_revoking_ends_open_sockets_and_no_token_reaches_a_log(service, caplog):
    caplog.set_level(logging.DEBUG, "neurochorus")
    token = token_of(service, "/api/devices/sim-03/link")
    assert token_of(service, "/api/devices/sim-03/link") == token
    with service.socket("kinds=status", token) as socket, service.socket("kinds=marker") as other:
        listed = service.http.get("/api/tokens")
        assert [row["clients"] for row in listed.json() if row["device"] == "sim-03"] == [1]
        assert service.http.delete("/api/devices/sim-03/link").status_code == 204
        with pytest.raises(ConnectionClosed) as closed:
            socket.first("never")
        service.http.post("/api/markers", json={"label": "still here"})
        assert other.first("marker")
    assert closed.value.rcvd.code == 4401
    assert service.http.get("/api/session", headers=bearer(token)).status_code == 401
    assert refusal(service, token=token) == 401
    assert token_of(service, "/api/devices/sim-03/link") != token
    assert not any(secret in caplog.text + listed.text for secret in (token, TOKEN))


def test_an_operator_token_can_be_revoked_but_not_the_last(service):
    second = service.http.post("/api/tokens", json={"role": "operator"}).json()
    assert service.http.get("/api/tokens", headers=bearer(second["token"])).status_code == 200
    assert service.http.delete(f"/api/tokens/{second['id']}").status_code == 204
    assert service.http.get("/api/tokens", headers=bearer(second["token"])).status_code == 401
    (last,) = (row["id"] for row in service.http.get("/api/tokens").json() if row["role"] == "operator")
    assert service.http.delete(f"/api/tokens/{last}").status_code == 422


def test_a_token_that_a_browser_cannot_send_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="NEUROCHORUS_TOKEN") as raised:
        checked_token("YWJj/ZGVm+Z2hp==", "NEUROCHORUS_TOKEN")
    assert "YWJj" not in str(raised.value)
