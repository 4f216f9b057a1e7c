"""A class that watches the film player, on a service whose clock runs."""

import time
from contextlib import contextmanager

from neurochorus.drivers.simulator.scenarios import watch
from support.lesson import Lesson, lesson

ISC_ALONE = "".join(f"[{name}]\nenabled = false\n" for name in ("lzc", "bands", "microstates"))
_CHOOSE = """async (input, [name, options]) => {
  const { generateFilm } = await import("/static/film/generated.js");
  const chosen = new DataTransfer();
  chosen.items.add(new File([await generateFilm(options)], name));
  input.files = chosen.files;
  input.dispatchEvent(new Event("change"));
}"""


class Cinema(Lesson):
    """Its time is real time, plus what has been skipped. The class follows the player's markers."""

    def __init__(self, service, room):
        super().__init__(service, room)
        self.zero, self.markers = time.time(), []
        service._script.clock = lambda: time.time() - self.zero
        service.inner.engine_thread.amenders.append(self._hear)

    def skip(self, seconds):
        with self.paused():
            self.zero -= seconds
            self.service.play(self.room, time.time() - self.zero, step=1.0)

    def _play(self):
        while not self._ended.wait(0.25):
            self.skip(0)

    def _hear(self, messages):
        for marker in (message for message in messages if message["kind"] == "marker"):
            self.markers.append(marker)
            watch(self.room, marker["label"], marker["t"] - self.service.epoch)


@contextmanager
def cinema(folder, room, **options):
    with lesson(folder, room, kind=Cinema, config=f"{ISC_ALONE}[lsl]\npoll_ms = 25", **options) as running:
        yield running


def choose_film(page, name="film.webm", **options):
    """Have the page generate a film, and then choose it as a file of the user's."""
    page.locator("input[type=file]").evaluate(_CHOOSE, [name, options])
