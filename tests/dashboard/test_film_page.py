"""The film player: its clock, and the teacher's job from an empty room to the report, as in its tutorial."""

import re
import time
import wave

import numpy as np
import pytest
from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.recording.showings import read_showing
from support.analysis import Report
from support.browser import download, press, tab
from support.film import choose_film, cinema
from support.processes import wait_for
from support.recording import start

RATE, DELAY_MS = 25, 120
# Reads the number in the picture at every refresh, with none of the player's code and on another clock.
WATCH = """() => {
  const pen = new OffscreenCanvas(12, 1).getContext("2d", { willReadFrequently: true });
  window.seen = [];
  const look = () => {
    const before = Date.now();
    pen.drawImage(video, 0, 0.97 * video.videoHeight, video.videoWidth, 1, 0, 0, 12, 1);
    const bits = pen.getImageData(0, 0, 12, 1).data.filter((_, at) => at % 4 === 1);
    seen.push([before, Date.now(), bits.reduce((sum, level, bit) => sum + ((level > 76) << bit), 0)]);
    if (!window.done) requestAnimationFrame(look);
  };
  look();
}"""
# Plays 8 times as fast, and tells the player that each frame came when it would have. The end
# is kept from it, since the class has yet to get there.
HURRY = """
  const ask = HTMLVideoElement.prototype.requestVideoFrameCallback;
  HTMLVideoElement.prototype.requestVideoFrameCallback = function (callback) {
    return ask.call(this, (now, frame) => {
      window.zero ??= now;
      callback(now, { ...frame, expectedDisplayTime: zero + 1000 * frame.mediaTime });
      this.playbackRate = 8;
    });
  };
  for (const type of ["pause", "waiting", "ended"])
    addEventListener(type, (event) => event.stopPropagation(), true);
"""


def sound_file(folder):
    with wave.open(str(folder / "tone.wav"), "wb") as sound:
        sound.setparams((1, 1, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(range(100, 150)) * 240)
    return folder / "tone.wav"


def play_on(page, frames):
    seen = "new Set(seen.map((look) => look[2])).size"
    page.wait_for_function(f"(n) => {seen} >= n", arg=page.evaluate(seen) + frames)


def test_the_logged_moment_is_within_one_frame_through_pauses_and_seeks(browser, tmp_path):
    with (
        cinema(tmp_path, SimulatedRoom(0), epoch=1e9) as room,
        tab(browser, f"{room.url}/film", "phone") as page,
    ):
        page.locator("input[type=file]").set_input_files({"name": "a.mp4", "mimeType": "", "buffer": b"text"})
        expect(page.get_by_text("cannot play a.mp4")).to_be_visible()
        choose_film(page, seconds=24, rate=RATE, width=96)
        page.get_by_label("Its delay").fill(str(DELAY_MS))
        expect(page.get_by_role("heading", level=1)).to_have_text("film.webm")
        folder = start(room.service)
        expect(page.locator("#recording")).to_be_visible()
        page.evaluate(WATCH)
        press(page, "Record and play")
        for step, frames in [
            ("0", 12),
            ("video.pause()", 0),
            ("video.play()", 12),
            ("video.currentTime = 13.5", 12),
            ("video.pause(); video.currentTime = 8.02", 1),
            ("video.play()", 12),
            ("video.currentTime = 4", 12),
        ]:
            looks = page.evaluate(f"() => {{ {step}; return seen.length }}")
            page.wait_for_function("(n) => seen.length > n + 8", arg=looks)
            play_on(page, frames) if frames > 1 else page.wait_for_function("() => !video.seeking")
        wait_for(lambda: room.markers[-1]["label"].startswith("Film goes on from 4."), "the last marker")
        seen = np.array(page.evaluate("() => { video.pause(); window.done = true; return seen }"), float)
        press(page, "Finish")
        expect(page.get_by_text("There is no reading.")).to_be_visible()

        page.locator("input[type=file]").set_input_files(sound_file(tmp_path))
        expect(page.get_by_role("heading", level=1)).to_have_text("tone.wav")
        press(page, "Record and play")
        expect(page.get_by_role("row", name="tone.wav")).to_be_visible()
        assert room.http.get("/api/recordings").json()[0]["active"]  # the page did not start it

    # The service's clock is years from the browser's. A frame appeared between two looks.
    before, after = (seen[:, :2] / 1000 - room.zero + room.service.epoch + DELAY_MS / 1000).T
    t, position, _ = read_showing(folder, 1).frames.T
    order, changes = np.argsort(position), np.flatnonzero(np.diff(seen[:, 2])) + 1
    shown = seen[changes, 2] / RATE
    # A busy browser does not tell of every frame. Such a one is timed by the logged one on either side.
    later, earlier = np.searchsorted(position[order], [shown - 1e-3, shown + 1e-3])
    sides = order[np.array([earlier - 1, later]).clip(0, len(t) - 1)]
    logged = t[sides] + shown - position[sides]
    errors = np.maximum(before[changes - 1] - logged, logged - after[changes]).clip(0).min(axis=0)
    assert len(errors) >= 60 and 200 in seen[:, 2] and errors.max() < 1 / RATE
    assert room.markers[0]["label"] == "Film starts"

    sound = read_showing(folder, 2)
    t, position, _ = sound.frames.T
    assert sound.film.duration_s == 1.5 and not sound.pictures and 0 < np.ptp(position) < np.ptp(t) + 0.2


def test_a_teacher_goes_from_an_empty_room_to_the_report(browser, tmp_path):
    with cinema(tmp_path, SimulatedRoom(0)) as room, tab(browser, room.url, "phone", script=HURRY) as page:
        expect(page.get_by_role("heading", level=1)).to_contain_text("No headset yet")
        page.get_by_role("link", name="Film").click()
        choose_film(page, "<b>Volcanoes.webm", seconds=75, rate=4, width=192)
        with room.paused():
            room.room = SimulatedRoom(4, strength=0)
        room.skip(5)
        expect(page.locator("#state")).to_contain_text("4 headsets ready")
        press(page, "Record and play")
        wait_for(lambda: room.markers, "the film's start")
        page.wait_for_function("() => video.ended")
        room.skip(room.markers[0]["t"] - room.service.epoch + 75 - (time.time() - room.zero))
        press(page, "Finish")

        expect(page.locator("#response")).to_contain_text(re.compile(r"most alike at 0:(2|3|4[0-2])"))
        expect(page.locator("#moments img").first).to_have_js_property("naturalWidth", 320)
        page.get_by_role("button", name="▼1").click()
        assert not 17 < page.evaluate("video.currentTime") < 43
        curve = page.get_by_role("img", name="ISC along the film")
        curve.click()
        assert page.evaluate("video.currentTime") == pytest.approx(33, abs=2)
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
        report = Report(download(page, "Get the report", tmp_path))

    assert report.sections[0] == "Film: <b>Volcanoes.webm" and "data:image/jpeg" in report.markup
    assert re.search(r"most alike at 0:(2|3|4[0-2])\d? of the film.*luminance \(r 0\.[6-9]", report.text)
    assert "simulated signals" in report.text and not re.search("sim-0|drows", report.markup)
