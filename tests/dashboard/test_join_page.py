"""From an empty room to a pupil's own page, with a faked Muse and no other software."""

import re

import numpy as np
import pytest
import pyxdf
from playwright.sync_api import expect

from support.browser import press, tab, top_dialog
from support.muse import athena_microvolts, athena_packets, classic_packets, fake_bluetooth
from support.processes import private_lsl, wait_for
from support.scripts import pink
from support.service import launched, trusting, when_ready

TRUSTING = {"ignore_https_errors": True}
# The page's own WebSockets, with a switch that cuts its uplink as Wi-Fi does: without a word.
WIFI = """{
  const send = WebSocket.prototype.send, close = WebSocket.prototype.close;
  window.wifi = { up: true, lost: 0 };
  WebSocket.prototype.send = function (text) {
    if ((this.cut ||= !wifi.up)) this.onmessage = null;
    if (this.cut) return void wifi.lost++;
    send.call(this, text);
  };
  WebSocket.prototype.close = function () { if (!this.cut) close.call(this); };
}"""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    env = private_lsl(folder) | {"NEUROCHORUS_TOKEN": "the-operators-own-token"}
    options = ("--https", "--port", "0", "--mqtt", "off", "--data-dir", folder)
    with launched(folder, "serve", *options, env=env) as process:
        wait_for(lambda: "Ready." in process.output(), "the service", timeout=240)
        service = when_ready(process, trusting(folder / "https/certificate.pem"))
        with service.http:
            service.folder = folder
            yield service


def recorded(room, name):
    (path,) = (room.folder / "recordings" / name).glob("*.xdf")
    wait_for(lambda: not room.http.get("/api/recordings").json()[0]["active"], "the recording's end")
    (stream,) = [each for each in pyxdf.load_xdf(path)[0] if each["info"]["type"] == ["EEG"]]
    return stream["time_series"]


def connect(page, seat):
    page.get_by_label("Your seat or name").fill(seat)
    press(page, "Connect")
    page.wait_for_function("() => fakeMuse.streaming")


def test_a_pupil_joins_by_the_rooms_code_and_loses_nothing_to_the_wifi(browser, room):
    with tab(browser, f"{room.url}/#token={room.token}", **TRUSTING) as operator:
        operator.get_by_role("button", name=re.compile(r"^Muse\s*With Chrome")).click()
        expect(top_dialog(operator).get_by_role("img", name="QR code")).to_be_visible()
        link = top_dialog(operator).get_by_label("Link", exact=True).input_value()
        name = room.http.post("/api/recordings").json()["name"]
        counts = (2048 + 30 * pink(np.random.default_rng(0), 4, 256 * 120, 256)).astype(int)
        script, cut = fake_bluetooth() + WIFI, ["WebSocket"]
        with tab(browser, link, "phone", cut, script, **TRUSTING) as page:
            connect(page, "<b>Seat 4</b>")
            assert page.evaluate("fakeMuse.commands.slice(0, 4)") == ["h", "p21", "s", "d"]
            page.evaluate("(packets) => void fakeMuse.play(packets)", classic_packets(counts, 65520))
            expect(page.get_by_role("img", name="4 of 4 sensors good")).to_be_visible()
            expect(page.locator("#link")).to_contain_text("Battery 73")
            expect(page.locator("#title")).to_be_visible()
            expect(page.locator("#name")).to_have_text("<b>Seat 4</b>")
            top_dialog(operator).get_by_text("What is on the network").click()
            expect(top_dialog(operator)).to_contain_text("TP9 AF7 AF8 TP10")

            page.evaluate("wifi.up = false")
            page.wait_for_function("() => wifi.lost > 30")
            sent_by_then = page.evaluate("() => (wifi.up = true, fakeMuse.sent)") / 4.1 * 12
            with room.socket("kinds=status") as socket:
                socket.first("status", lambda m: m["devices"]["Muse-1E58"]["state"] != "streaming")
                status = socket.first("status", lambda m: m["devices"]["Muse-1E58"]["state"] == "streaming")
            assert list(status["devices"]) == ["Muse-1E58"]
            room.http.post("/api/recordings/stop")
            found = recorded(room, name)
            np.testing.assert_allclose(
                found[:, :4].T, (counts[:, : len(found)] - 2048) * 0.48828125, atol=0.006
            )
            assert len(found) > sent_by_then and np.all(np.diff(found[:, 4]) == 1)

            page.evaluate("fakeMuse.drop()")
            page.wait_for_function("() => fakeMuse.connections === 2 && fakeMuse.streaming")
            press(top_dialog(operator), "Withdraw link")
            with room.socket("kinds=status") as socket:
                socket.first("status", lambda m: m["devices"]["Muse-1E58"]["state"] == "lost")


def test_an_athenas_real_packets_reach_the_service(browser, room):
    packets, name = athena_packets("p1041")[:100], room.http.post("/api/recordings").json()["name"]
    link = room.http.post("/api/sender/link").json()["url"]
    with tab(browser, link, "tablet", (), fake_bluetooth(athena=True), **TRUSTING) as page:
        connect(page, "")
        page.evaluate("(packets) => fakeMuse.play(packets)", packets)
        expect(page.locator("#link")).to_contain_text("Battery 80")
        with room.socket("kinds=status") as socket:
            socket.first("status", lambda m: m["devices"]["MuseS-77A1"]["state"] == "silent")
        assert page.evaluate("fakeMuse.commands") == [
            "v6",
            "s",
            "h",
            "p1041",
            "s",
            "dc001",
            "dc001",
            "L1",
            "s",
        ]
    room.http.post("/api/recordings/stop")
    np.testing.assert_allclose(recorded(room, name)[:, :4], athena_microvolts(packets), atol=0.006)


def test_every_real_packet_is_read_and_lost_ones_are_counted(browser, room):
    read = """async ([packets, athena]) => {
      const { AthenaPackets, ClassicPackets } = await import("/static/join/packets.js");
      const reader = athena ? new AthenaPackets() : new ClassicPackets();
      return packets.flatMap(([t, id, hex]) => {
        const view = new DataView(Uint8Array.from(hex.match(/../g), (byte) => parseInt(byte, 16)).buffer);
        return athena ? reader.add(view, t) : id < "07" ? reader.add(id - 3, view, t) : [];
      });
    }"""
    with tab(browser, f"{room.url}/join#token={room.token}", **TRUSTING) as page:
        expect(page.locator("#obstacle")).to_contain_text("Chrome can, on Android")
        for packets in map(athena_packets, ("p21", "p1041")):
            expected = athena_microvolts(packets)
            frames = page.evaluate(read, [[each for n, each in enumerate(packets) if n % 50 != 49], True])
            places = np.concatenate([frame["n"] + np.arange(len(frame["samples"])) for frame in frames])
            assert 0.97 < len(places) / len(expected) < 0.99
            found = np.vstack([frame["samples"] for frame in frames])
            np.testing.assert_allclose(found, expected[places - places[0]], atol=0.006)
        packets = classic_packets(np.full((4, 60), 2050), 1)
        frames = page.evaluate(read, [packets[:4] + packets[5:8] + packets[12:], False])
        assert [frame["n"] for frame in frames] == [12, 24, 48, 60]
        assert frames[1]["samples"] == [[0.98, 0.98, None, 0.98]] * 12


def test_a_source_is_added_and_removed_on_the_page(browser, room):
    with tab(browser, f"{room.url}/#token={room.token}", "phone", **TRUSTING) as page:
        press(page, "Add a headset")
        top_dialog(page).get_by_role("button", name=re.compile(r"^Smartphone")).click()
        page.get_by_label("Port").fill("0")
        page.get_by_label("Electrodes").select_option("emocap")
        press(page, "Add")
        expect(page.get_by_role("region", name="Sources")).to_contain_text("127.0.0.1:")
        (source,) = room.http.get("/api/sources").json()
        assert (source["settings"]["kind"], source["settings"]["layout"]) == ("sbs2", "emocap")
        assert page.evaluate("document.querySelector('dialog').scrollWidth <= innerWidth")
        press(page, "Remove")
        expect(page.get_by_role("region", name="Sources")).to_have_count(0)
