import re
from pathlib import Path

import pytest

from neurochorus.dsp.errors import InputError
from neurochorus.service.config import Config, load_config, secret
from neurochorus.service.core.validation import table_at
from neurochorus.service.server.mqtt_setup import find_broker
from support.data import ROOT


def load(folder, text, options=None, encoding="utf-8"):
    (path := folder / "room.toml").write_bytes(text.encode(encoding))
    return load_config(path, options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_an_editor_saves_it(tmp_path, encoding):
    text = 'version = 1\r\nroom = "7b"\r\n[[device]]\r\nmatch = "*"\r\nname = "Zoë"\r\n'
    config = load(tmp_path, text, encoding=encoding)
    assert (config.room, config.device[0].name) == ("7b", "Zoë")


def test_options_override_the_file_and_leave_the_rest(tmp_path):
    options = {"--port": ("server.port", 0), "--host": ("server.host", None), "--room": ("room", "lab")}
    config = load(tmp_path, 'room = "7b"\n[server]\nport = 9000\nhost = "::1"', options)
    assert (config.room, config.server.port, config.server.host) == ("lab", 0, "::1")


def test_paths_are_relative_to_the_file_but_options_are_not(tmp_path, monkeypatch):
    (tmp_path / "etc").mkdir()
    monkeypatch.chdir(tmp_path)
    text = '[server]\ndata_dir = "data"\nkey = "~/k.pem"\n[microstates]\nmaps = "../maps.json"'
    config = load(Path("etc"), text, {"--certificate": ("server.certificate", Path("c.pem"))})
    assert config.server.data_dir == tmp_path / "etc" / "data"
    assert Path(config.microstates.maps).resolve() == tmp_path / "maps.json"
    assert (config.server.key, config.server.certificate) == (Path.home() / "k.pem", Path("c.pem"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[server]\nprot = 1", "server.prot: unknown key. The nearest valid key is server.port."),
        ("[sever]\nport = 1", "sever: unknown key. The nearest valid key is server."),
        ("[server]\ndata-dir = 'x'", "The nearest valid key is server.data_dir."),
        ("port = 1", "port: unknown key. Did you mean server.port or mqtt.port"),
        (
            "[[device]]\nmatch = 'a'\nnmae = 'b'",
            "device[0].nmae: unknown key. The nearest valid key is device[0].name",
        ),
        ("[outputs.osc]\nenable = true", "The nearest valid key is outputs.osc.enabled."),
        ("[server]\nport = 70000", "server.port: give 65535 or less (found 70000)"),
        ("[server]\nport = true", "server.port: give a whole number"),
        ("[lsl]\npoll_ms = nan", "lsl.poll_ms: give a finite number"),
        ("[mqtt]\nbroker = 'localhost'", "mqtt.broker: 'localhost' is not embedded, off, mqtt://"),
        ("[mqtt]\nbroker = 'mqtt://a..b'", "mqtt.broker"),
        ("[server]\npublic_url = 'https://a.example/eeg'", "server.public_url: give an address with no path"),
        ("room = 'a/#'", "room: "),
        ("server = 3", "server: "),
        ("version = 2\nnew_key = 1", "has version 2, and this neurochorus reads up to 1"),
        ("[server\n", "is not valid TOML"),
        ('[server]\ndata_dir = "C:\\Users\\me"', "Write a Windows path in single quotes"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, expected):
    with pytest.raises(InputError, match=re.escape(expected)) as raised:
        load(tmp_path, text)
    assert "room.toml" in str(raised.value)


def test_a_bad_option_is_named_as_an_option():
    with pytest.raises(InputError, match=r"^--port: .*65535"):
        load_config(None, {"--port": ("server.port", 70000)})


def test_a_file_that_cannot_be_read(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.toml"):
        load_config(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(tmp_path, "# Zoë", encoding="cp1252")


@pytest.mark.parametrize("text", ["password = 'hunter2'", "broker = 'mqtt://me:hunter2@127.0.0.1'"])
def test_a_misplaced_password_is_refused_and_not_repeated(tmp_path, text):
    with pytest.raises(InputError, match="password_file") as raised:
        load(tmp_path, f"[mqtt]\n{text}")
    assert "hunter2" not in str(raised.value)


def test_secrets_come_from_the_environment_before_a_file(tmp_path, monkeypatch):
    (tmp_path / "configured").write_text("third\r\n")
    (tmp_path / "named").write_text("second\n")
    assert secret("A_SECRET", None) is None
    assert secret("A_SECRET", tmp_path / "configured") == "third"
    monkeypatch.setenv("A_SECRET_FILE", str(tmp_path / "named"))
    assert secret("A_SECRET", tmp_path / "configured") == "second"
    monkeypatch.setenv("A_SECRET", "first")
    assert secret("A_SECRET", tmp_path / "configured") == "first"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("host = '0.0.0.0'", "Set NEUROCHORUS_MQTT_PASSWORD"),
        ("broker = 'mqtt://127.0.0.1'\nca_file = 'ca.pem'", "mqtts://"),
        ("broker = 'mqtts://127.0.0.1'\nca_file = 'ca.pem'", r"Cannot use mqtt\.ca_file"),
    ],
)
def test_mqtt_settings_that_cannot_work(tmp_path, text, expected):
    with pytest.raises(InputError, match=expected):
        find_broker(load(tmp_path, f"[mqtt]\n{text}").mqtt)


def test_a_setting_that_another_broker_leaves_unused_is_pointed_out(tmp_path, caplog):
    config = load(tmp_path, "[mqtt]\nport = 1884", {"--mqtt": ("mqtt.broker", "mqtt://room%201@127.0.0.1")})
    address, child = find_broker(config.mqtt)
    assert (str(address), address.username, child) == ("mqtt://127.0.0.1:1883", "room 1", None)
    assert "--mqtt-port are not used" in caplog.text


def test_the_manual_has_every_table_and_the_keys_of_the_shell_and_its_examples_load(tmp_path):
    manual = (ROOT / "docs" / "reference" / "settings.md").read_text(encoding="utf-8")
    assert [key for key in Config.model_fields if not re.search(rf"`\[*{key}[].`]", manual)] == []
    for table in ("server", "mqtt", "lsl"):
        assert [key for key in table_at(Config, [table]).model_fields if f"`{key}`" not in manual] == []
    for guide in ("configure.md", "deploy.md"):
        manual += (ROOT / "docs" / "how-to" / guide).read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert len(examples) >= 2
    for example in examples:
        assert load(tmp_path, example) != Config()


@pytest.mark.parametrize(
    ("table", "key", "path"),
    [
        ("server", "data_dir", r"D:\recordings\term1"),
        ("server", "token_file", r"keys\token"),
        ("mqtt", "ca_file", r"\\nas\board.pem"),
        ("state", "model", r"C:\new\first.json"),
        ("microstates", "maps", r"C:\Users\maps.json"),
        ("server", "data_dir", "D:\\"),
    ],
)
def test_a_windows_path_in_double_quotes_is_refused_and_the_advice_works(tmp_path, table, key, path):
    with pytest.raises(InputError, match=r"room\.toml.*Windows path in single quotes"):
        load(tmp_path, f'[{table}]\n{key} = "{path}"\n')
    config = load(tmp_path, f"[{table}]\n{key} = '{path}'\n")
    assert getattr(getattr(config, table), key) == tmp_path / path
