import json
import subprocess
import sys
from types import SimpleNamespace

import jsonschema
import pytest

from neurochorus.drivers.simulator import EPOC, Seat, SimulatedRoom
from neurochorus.service.core.rate_limit import RateLimit
from neurochorus.service.server.web.guard import MAX_BODY_BYTES
from support.data import ROOT
from support.processes import running, wait_for
from support.service import scripted


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with scripted(tmp_path_factory.mktemp("api"), mqtt="embedded") as service:
        service.room = SimulatedRoom([Seat(), Seat(), Seat(), Seat(sender="openbci")], seed=2, strength=1)
        service.play(service.room, 22)
        yield service


def later(service, seconds):
    """The last status after some more time."""
    service.play(service.room, service.now + seconds)
    with service.socket("kinds=status") as socket:
        return socket.next()


def test_renaming_excluding_and_naming_channels_show_in_the_status(service):
    name = "<img src=x onerror=alert(1)> Zoë"
    (unnamed,) = (id for id, device in later(service, 1)["devices"].items() if not device["named"])
    actions = []
    service.inner.engine_thread.action_listeners.append(actions.append)
    changes = {"sim-01": {"name": name}, "sim-03": {"excluded": True}, unnamed: {"channels": list(EPOC[:8])}}
    for id, change in changes.items():
        assert service.http.patch(f"/api/devices/{id}", json=change).status_code == 204
    refused = service.http.patch(f"/api/devices/{unnamed}", json={"name": "No", "channels": ["Cz"]})
    assert (refused.status_code, refused.json()["detail"][:8]) == (422, "channels")
    devices = later(service, 3)["devices"]
    assert (devices["sim-01"]["name"], devices["sim-03"]["state"]) == (name, "excluded")
    assert set(devices[unnamed]["channels"]) == set(EPOC[:8]) and devices[unnamed]["name"] != "No"
    assert [(action["action"], action["device"]) for action in actions] == [
        ("change_device", id) for id in changes
    ]


def test_a_baseline_and_the_averages_around_a_marker(service):
    assert (
        service.http.post("/api/baseline", json={"devices": ["sim-01"], "duration_s": 2}).status_code == 204
    )
    devices = later(service, 8)["devices"]
    assert (devices["sim-01"]["baseline"], devices["sim-02"]["baseline"]) == ("set", "none")
    with service.socket("kinds=marker") as socket:
        t = service.epoch + service.now - 1
        assert service.http.post("/api/markers", json={"label": "Alarm/Stall", "t": t}).status_code == 204
        assert socket.next() == {
            "kind": "marker",
            "room": "main",
            "t": t,
            "label": "Alarm/Stall",
            "source": "http",
        }
    later(service, 20)
    (average,) = service.http.get("/api/events?pattern=Alarm&devices=sim-01").json()["averages"]
    assert (average["count"], list(average["devices"])) == (1, ["sim-01"])


def test_a_feedback_loop_from_start_to_log(service):
    loop = {"device": "sim-02", "measure": "alpha", "direction": "up", "baseline_s": 2, "log": True}
    with service.socket("kinds=feedback") as socket:
        assert service.http.post("/api/feedback", json=loop).json()["measure"] == "alpha"
        later(service, 8)
        assert socket.first("feedback", lambda message: message["devices"]["sim-02"]["phase"] == "training")
    assert [row["device"] for row in service.http.get("/api/feedback").json()] == ["sim-02"]
    assert [service.http.delete("/api/feedback/sim-02").status_code for _ in range(2)] == [204, 404]
    (name,) = wait_for(lambda: service.http.get("/api/feedback/logs").json(), "the decision log")
    assert (service.inner.data_dir / "feedback" / name).is_file()


def test_maps_are_fitted_saved_and_loaded(service):
    assert service.http.post("/api/maps/fit", json={"duration_s": 10}).json()["fit"]["state"] == "collecting"
    later(service, 15)
    assert service.http.get("/api/maps").json()["source"] == "fitted"
    saved = service.http.get("/api/maps/file")
    assert "attachment" in saved.headers["Content-Disposition"]
    assert service.http.delete("/api/maps").status_code == 204
    assert service.http.get("/api/maps").json()["source"] == "default"
    assert service.http.put("/api/maps/file", content=b"\xef\xbb\xbf" + saved.content).status_code == 204
    assert service.http.get("/api/maps").json()["source"] == "file"


def test_filters_are_frozen_saved_and_loaded(service):
    with service.socket("kinds=isc") as socket:
        assert service.http.post("/api/filters/freeze", json={"frozen": True}).status_code == 204
        later(service, 3)
        assert socket.first("isc")["frozen"]
    saved = service.http.get("/api/filters/file").raise_for_status()
    assert service.http.put("/api/filters/file", content=saved.content).status_code == 204


def test_every_kind_meets_the_published_schema(service):
    schema = service.http.get("/api/schema").json()
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    service.http.post("/api/feedback", json={"device": "sim-01"}).raise_for_status()
    with service.socket(f"history=1&since={service.epoch + service.now - 1}&traces=sim-01") as socket:
        service.http.post("/api/markers", json={"label": "x"})
        end = later(service, 2.5)["t"]
        messages = socket.until(lambda message: message["kind"] == "status" and message["t"] == end)
    latest = {message["kind"]: message for message in messages}
    assert set(latest) >= {
        "isc",
        "lzc",
        "microstates",
        "bands",
        "status",
        "feedback",
        "marker",
        "traces",
        "history",
    }
    for message in latest.values():
        validator.validate(message)
    assert not validator.is_valid(latest["lzc"] | {"devices": {"a": {"lzc": "high"}}})


def test_openapi_is_published_but_no_page_that_needs_the_internet(service):
    document = service.http.get("/api/openapi.json").json()
    body = document["paths"]["/api/feedback"]["post"]["requestBody"]["content"]["application/json"]
    assert (
        "direction" in document["components"]["schemas"][body["schema"]["$ref"].split("/")[-1]]["properties"]
    )
    assert [service.http.get(path).status_code for path in ("/docs", "/redoc")] == [404, 404]
    manual = (ROOT / "docs" / "reference" / "protocol.md").read_text(encoding="utf-8")
    assert [path for path in document["paths"] if path not in manual] == []


def test_electrodes_are_on_the_axes_nose_left_up(service):
    sites = service.http.get("/api/electrodes").json()
    assert sites["Fpz"][0] > 0.9 and sites["T7"][1] > 0.9 and sites["Cz"][2] > 0.99


@pytest.mark.parametrize(
    ("request_line", "body", "status", "named"),
    [
        ("POST /api/markers", "", 422, "label: this is required"),
        ("POST /api/markers", '{"lable": "x"}', 422, "lable: unknown key. The nearest valid key is label"),
        ("POST /api/markers", '{"label": " "}', 422, "label"),
        ("POST /api/markers", json.dumps({"label": "x" * 1001}), 422, "label"),
        ("POST /api/markers", r'{"label": "\ud800"}', 422, "label"),
        ("POST /api/markers", r'{"label": "x", "\ud800": 1}', 422, r"\ud800"),
        ("POST /api/markers", '{"label": "x", "t": 12}', 422, "t: "),
        ("POST /api/markers", '{"label": "x", "t": 1e999}', 422, "t: "),
        ("POST /api/markers", '{"label": ', 422, "body"),
        ("POST /api/markers", "[]", 422, "body"),
        ("POST /api/markers", b"\xff\xfe\x00", 422, "body"),
        pytest.param("POST /api/markers", "[" * 100_000, 422, "body", id="deep"),
        pytest.param("POST /api/markers", " " * (MAX_BODY_BYTES + 1), 413, "body", id="large"),
        ("POST /api/baseline", '{"duration_s": NaN}', 422, "duration_s"),
        ("POST /api/baseline", '{"duration_s": -1}', 422, "duration_s"),
        ("POST /api/baseline", '{"duration_s": true}', 422, "duration_s"),
        pytest.param(
            "POST /api/baseline", '{"duration_s": 1' + "0" * 400 + "}", 422, "duration_s", id="huge"
        ),
        ("POST /api/baseline", '{"devices": ["nobody"]}', 404, "devices"),
        ("PATCH /api/devices/nobody", '{"name": "x"}', 404, "id"),
        ("PATCH /api/devices/%ff%00", "{}", 404, "id"),
        ("PATCH /api/devices/sim-01", '{"excluded": "perhaps"}', 422, "excluded"),
        ("PATCH /api/devices/sim-01", r'{"channels": ["Cz", "\udfff"]}', 422, "channels[1]"),
        ("POST /api/devices/nobody/link", "", 404, "id"),
        ("POST /api/feedback", '{"device": "nobody"}', 404, "device"),
        ("POST /api/feedback", '{"device": "sim-01", "measure": "joy"}', 422, "measure"),
        ("POST /api/feedback", '{"device": "sim-01", "direction": "left"}', 422, "direction"),
        ("POST /api/feedback", '{"device": "sim-01", "baseline_s": Infinity}', 422, "baseline_s"),
        ("POST /api/feedback", '{"device": "sim-01", "sham_log": "../x.csv"}', 422, "sham_log"),
        ("POST /api/feedback", '{"device": "sim-01", "sham_log": "absent.csv"}', 422, "sham_log"),
        ("POST /api/maps/fit", '{"n_states": 99}', 422, "n_states"),
        ("PUT /api/maps/file", '{"maps": [[NaN]]}', 422, "maps[0][0]"),
        ("POST /api/filters/freeze", "{}", 422, "frozen"),
        ("POST /api/tokens", '{"role": "owner"}', 422, "role"),
        ("DELETE /api/tokens/none", "", 404, "id"),
    ],
)
def test_a_bad_request_names_its_field(service, request_line, body, status, named):
    answer = service.http.request(*request_line.split(), content=body)
    assert answer.status_code == status
    assert named in answer.json()["detail"]


ODD_VALUES = [
    None,
    True,
    -1,
    0,
    2**63,
    1e308,
    1e-320,
    "",
    "\0",
    "x" * 300,
    [],
    [[]],
    [None],
    [""],
    {},
    {"": {}},
]


@pytest.mark.slow
def test_no_odd_value_in_any_field_is_a_server_error(service):
    schemas = service.http.get("/api/openapi.json").json()["components"]["schemas"]
    requests = [
        ("POST /api/feedback", {"device": "sim-01"}, schemas["LoopSettings"]["properties"]),
        ("POST /api/markers", {"label": "x"}, schemas["NewMarker"]["properties"]),
        ("POST /api/baseline", {}, schemas["NewBaseline"]["properties"]),
        ("POST /api/maps/fit", {}, schemas["NewFit"]["properties"]),
        ("PATCH /api/devices/sim-03", {}, schemas["DeviceChanges"]["properties"]),
    ]
    for name in ("maps", "filters"):
        saved = service.http.get(f"/api/{name}/file")
        requests.append((f"PUT /api/{name}/file", saved.json(), saved.json()))
    failures = [
        (line, field, value)
        for line, valid, fields in requests
        for field in fields
        for value in ODD_VALUES
        if service.http.request(*line.split(), json=valid | {field: value}).status_code >= 500
    ]
    later(service, 2)
    assert (failures, service.inner.engine_thread.errors) == ([], 0)


def test_the_examples_run_and_are_short(service, tmp_path):
    examples = ROOT / "examples"
    assert all(len(path.read_text().splitlines()) < 30 for path in examples.glob("*.py"))
    printed = tmp_path / "printed"

    def both_have_printed():
        later(service, 1)
        return "main: ISC 0." in printed.read_text() and "sim-01: LZc 0." in printed.read_text()

    subscriber = [sys.executable, examples / "mqtt_subscriber.py", "127.0.0.1", service.mqtt_port]
    client = [sys.executable, examples / "websocket_client.py", f"ws://127.0.0.1:{service.port}"]
    with printed.open("a") as file, running(subscriber, stdout=file), running(client, stdout=file):
        wait_for(both_have_printed, "the examples to print values")
    with service.socket("kinds=marker") as socket:
        subprocess.run([sys.executable, examples / "send_markers.py", service.url, "0"], check=True)
        assert [socket.next()["label"].split("/")[1] for _ in range(4)] == [
            "Phase",
            "Failure",
            "Failure",
            "Phase",
        ]


def test_a_flood_of_markers_is_refused_until_it_ends(service, monkeypatch):
    now = [0.0]
    inlet = service.inner._web._server.config.app.state.context.markers
    monkeypatch.setattr(inlet, "_limit", RateLimit(rate=50, burst=5))
    monkeypatch.setattr("neurochorus.service.server.markers.time", SimpleNamespace(monotonic=lambda: now[0]))

    def accepted():
        statuses = [service.http.post("/api/markers", json={"label": "x"}).status_code for _ in range(8)]
        assert set(statuses) == {204, 429}
        return statuses.count(204)

    assert accepted() == 5
    now[0] += 0.05
    assert accepted() == 2
    now[0] += 3600
    assert accepted() == 5
