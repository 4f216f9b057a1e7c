import json
import socket

import pytest

from neurochorus.drivers.events import Opened
from neurochorus.drivers.routes import boards
from neurochorus.dsp.errors import InputError
from neurochorus.service.config import load_config
from support.processes import wait_for
from support.routes import osc, phone
from support.service import bearer, scripted

pytestmark = pytest.mark.slow

TOKEN = "an-operator-token-for-the-tests"
OSC = '[[source]]\nkind = "osc"\nport = 0\n'


def address(entry):
    host, port = entry["address"].split(":")
    return host, int(port)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with scripted(tmp_path_factory.mktemp("sources"), OSC, token=TOKEN) as running:
        yield running


def test_an_added_source_feeds_the_engine_and_returns_after_a_restart(tmp_path):
    with scripted(tmp_path) as first:
        answer = first.http.post("/api/sources", json={"kind": "osc", "port": 0})
        entry = answer.json()
        assert answer.status_code == 201 and entry["added"]
        assert entry["settings"] == {"kind": "osc", "host": "127.0.0.1", "port": address(entry)[1]}
    with socket.socket(type=socket.SOCK_DGRAM) as other_program:
        other_program.bind(address(entry))
        with scripted(tmp_path) as second:
            (failed,) = second.http.get("/api/sources").json()
            assert failed["state"] == "failed" and "is in use" in failed["text"]
    with scripted(tmp_path) as third, phone(address(entry)) as sender:
        for _ in range(2):
            sender.send(osc("/muse/eeg", 1.0, 2.0, 3.0, 4.0).dgram)
        running = entry | {"state": "running", "text": "", "headsets": 1}
        wait_for(lambda: third.http.get("/api/sources").json() == [running], "the phone")
        assert isinstance(third._script.inbox[0], Opened)
        assert third.http.delete(f"/api/sources/{entry['id']}").status_code == 204
        assert third.http.delete(f"/api/sources/{entry['id']}").status_code == 404
        with socket.socket(type=socket.SOCK_DGRAM) as other_program:
            other_program.bind(address(entry))
    assert json.loads((tmp_path / "data/sources/main.json").read_text())["sources"] == {}


def test_a_newer_file_of_sources_is_refused_and_left_alone(tmp_path):
    (path := tmp_path / "data/sources/main.json").parent.mkdir(parents=True)
    path.write_text(text := '{"format": "neurochorus-sources", "version": 2}')
    with pytest.raises(InputError, match="Upgrade neurochorus"), scripted(tmp_path):
        pass
    assert path.read_text() == text


def test_a_configured_source_cannot_be_removed_and_its_port_is_taken(service):
    (entry,) = service.http.get("/api/sources").json()
    assert (entry["id"], entry["added"]) == ("osc", False)
    assert "configuration file" in service.http.delete("/api/sources/osc").json()["detail"]
    answer = service.http.post("/api/sources", json={"kind": "sbs2", "port": address(entry)[1]})
    assert answer.status_code == 422 and "is in use" in answer.json()["detail"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"kind": "muse"}, "kind: choose 'brainflow'"),
        ({"kind": "osc", "layout": "epoc"}, "layout is no key of osc"),
        ({"kind": "osc", "client_id": "a", "client_secret": "b"}, "are for cortex"),
        ({"kind": "brainflow"}, "needs a board"),
        ({"kind": "brainflow", "board": "cytonn"}, "Did you mean cyton"),
        ({"kind": "brainflow", "board": "cyton"}, "serial_port: the board cyton needs this"),
        ({"kind": "brainflow", "board": 0, "serial_port": __file__}, "only in the configuration file"),
        ({"kind": "brainflow", "board": -3, "file": __file__}, "only in the configuration file"),
        ({"kind": "cortex", "url": "wss://127.0.0.1:1", "ca_file": __file__}, "only in the configuration"),
        ({"kind": "cortex", "url": "wss://cortex.invalid"}, "another computer"),
        ({"kind": "cortex", "url": "ws://cortex.invalid"}, "Use wss://"),
        ({"kind": "cortex", "url": "wss://127.0.0.1:1"}, "NEUROCHORUS_CORTEX_CLIENT_SECRET"),
        ({"kind": "cortex", "url": "wss://127.0.0.1:1", "client_secret": "hush\n"}, "one line of text"),
    ],
)
def test_a_bad_source_is_refused_with_its_cause(service, table, cause):
    answer = service.http.post("/api/sources", json=table)
    assert answer.status_code == 422 and cause in answer.json()["detail"] and "hush" not in answer.text
    assert len(service.http.get("/api/sources").json()) == 1


def test_the_boards_are_listed_or_the_remedy_is(service, monkeypatch):
    listed = service.http.get("/api/sources/boards").json()
    assert listed["problem"] is None and isinstance(listed["serial_ports"], list)
    assert {"name": "cyton_daisy", "title": "Cyton Daisy", "needs": ["serial_port"]} in listed["boards"]
    assert all(boards.find_board(each["name"]).title == each["title"] for each in listed["boards"])
    boards.boards.cache_clear()
    monkeypatch.setattr(boards, "find_spec", lambda name: None)
    assert "neurochorus[brainflow]" in service.http.get("/api/sources/boards").json()["problem"]


def test_only_the_operator_sees_or_changes_sources(service):
    viewer = bearer(service.http.post("/api/tokens", json={"role": "viewer"}).json()["token"])
    for method, path in [("GET", ""), ("POST", ""), ("GET", "/boards"), ("DELETE", "/osc")]:
        assert service.http.request(method, f"/api/sources{path}", headers=viewer).status_code == 403


def test_a_source_s_file_is_found_beside_the_configuration(tmp_path):
    (path := tmp_path / "room.toml").write_text('[[source]]\nkind = "cortex"\nca_file = "ca.pem"')
    assert load_config(path).source[0].ca_file == tmp_path / "ca.pem"
