"""The film player's log against what Chromium drew, through pauses and seeks. About a minute."""

import base64
import io
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.image import imread

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.recording.showings import read_showing
from support.browser import chromium, press, tab
from support.film import choose_film, cinema

RATE, BITS, ROUNDS = 25, 12, 6
STEPS = ("video.pause()", "video.play()", "video.currentTime += 7.3", "video.currentTime -= 2.1")


def number_in(jpeg: str, box: dict[str, float], width: int) -> int:
    pixels = imread(io.BytesIO(base64.b64decode(jpeg)), "jpeg")[..., 1]
    scale = pixels.shape[1] / width
    columns = box["x"] + (np.arange(BITS) + 0.5) / BITS * box["width"]
    bits = pixels[int((box["y"] + 0.98 * box["height"]) * scale), (columns * scale).astype(int)] > 76
    return int(bits @ 2 ** np.arange(BITS))


def measured(folder: Path) -> tuple[np.ndarray, float]:
    """For each frame that was drawn, the time of that less the logged one; and the clock's uncertainty."""
    with chromium() as browser, cinema(folder, SimulatedRoom(0), epoch=1e9) as room:
        with tab(browser, f"{room.url}/film") as page:
            page.set_viewport_size({"width": 480, "height": 560})
            choose_film(page, seconds=100, rate=RATE)
            press(page, "Record and play")
            page.wait_for_function("() => video.currentTime > 1")
            page.evaluate("() => { video.controls = false; video.style.borderRadius = 0 }")
            box, drawn = page.locator("video").bounding_box(), []
            screen = page.context.new_cdp_session(page)

            def keep(frame: dict) -> None:
                drawn.append((frame["metadata"]["timestamp"], frame["data"]))
                screen.send("Page.screencastFrameAck", {"sessionId": frame["sessionId"]})

            screen.on("Page.screencastFrame", keep)
            screen.send("Page.startScreencast", {"format": "jpeg", "maxWidth": 240})
            for step in STEPS * ROUNDS:
                page.wait_for_timeout(1700)
                page.evaluate(step)
            screen.send("Page.stopScreencast")
            press(page, "Finish")
            page.get_by_text("There is no reading.").wait_for()
        showing = read_showing(next((folder / "data/recordings").iterdir()), 1)
    t = np.array([when for when, _ in drawn]) - room.zero + room.service.epoch
    numbers = np.array([number_in(jpeg, box, 480) for _, jpeg in drawn])
    logged_t, logged = showing.frames[:, 0], (showing.frames[:, 1] * RATE).round()
    new = np.flatnonzero(np.diff(numbers)) + 1
    errors = np.array([min(t[at] - logged_t[logged == numbers[at]], key=abs, default=np.nan) for at in new])
    # A busy browser does not tell of every frame, and after a seek back the log may have its other showing.
    return 1000 * np.where(np.abs(errors) < 1, errors, np.nan), showing.uncertainty_ms


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        errors, uncertainty_ms = measured(Path(folder))
    known = errors[np.isfinite(errors)]
    print(f"{len(errors)} frames drawn, {len(known)} logged; the clock within {uncertainty_ms:.1f} ms")
    low, median, high = np.quantile(known, [0.01, 0.5, 0.99])
    print(f"Drawn less logged: median {median:.1f} ms, 98 % from {low:.1f} to {high:.1f}")
    print(
        f"Within one frame: {np.mean(np.abs(known) < 1000 / RATE):.1%}; largest {np.abs(known).max():.0f} ms"
    )
