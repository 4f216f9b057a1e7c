"""What holds on every page: users' text stays text, notices show, and everything fits and has a name."""

import re
from importlib import resources

import pytest
from playwright.sync_api import expect

from neurochorus.drivers.simulator import Fault, Seat, SimulatedRoom
from support.browser import SCREENS, press, tab, top_dialog
from support.lesson import lesson

HOSTILE = "<img src=x onerror=alert(1)>"
PAGES = ["/", "/classroom", "/workload", "/participant", "/participant#device=sim-02", "/rooms", "/library"]
PAGES += ["/film", "/training"]

COLOURS = "(names) => names.map((name) => getComputedStyle(document.body).getPropertyValue(`--${name}`))"
UNNAMED = """() => [...document.querySelectorAll("button, input, select, a, [role=img], img")]
  .filter((one) => one.checkVisibility() && !one.hasAttribute("alt"))
  .filter((one) => !(one.ariaLabel || one.labels?.[0]?.textContent || one.textContent))
  .map((one) => one.outerHTML)"""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    seats = [Seat(name=HOSTILE, faults=[Fault("silent", 70)]), Seat(), Seat(), Seat(name="W" * 150)]
    people = SimulatedRoom(seats)
    people.add_marker(HOSTILE, 10)
    with lesson(tmp_path_factory.mktemp("room"), people, after=80, mqtt="embedded") as running:
        yield running


def injected(page):
    return page.locator('img[src="x"]').count()


def test_a_stream_and_a_marker_named_like_markup_show_as_text(browser, room):
    with tab(browser, room.url) as page:
        expect(page.locator("#markers")).to_contain_text(HOSTILE)
        expect(page.get_by_role("alert")).to_contain_text(HOSTILE)
        press(page, HOSTILE)
        expect(top_dialog(page).get_by_role("heading", level=2)).to_have_text(HOSTILE)
        press(page, "QR code")
        expect(top_dialog(page).get_by_role("heading", level=2)).to_have_text(f"Page for {HOSTILE}")
        assert not injected(page)

        for path, places in {
            "/classroom": ["#most"],
            "/workload": ["#trainees", "#trainee", "#averages", "#markers"],
            "/participant": ["#people"],
        }.items():
            page.goto(room.url + path)
            for place in places:
                expect(page.locator(place)).to_contain_text(HOSTILE)
            assert not injected(page)
        page.get_by_role("link", name=HOSTILE).click()
        expect(page.locator("#name")).to_have_text(HOSTILE)


def test_no_script_can_make_markup_from_text():
    sinks = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|DOMParser|setHTML|srcdoc")
    folder = resources.files("neurochorus.dashboard") / "static"
    scripts = list(folder.rglob("*.js"))
    assert scripts
    assert [path.name for path in scripts if sinks.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("path", PAGES)
def test_a_page_shows_recording_and_overload_fits_each_screen_and_names_its_controls(browser, room, path):
    def amend(messages):
        for status in (message for message in messages if message["kind"] == "status"):
            status.update(
                overloaded=True, recording={"name": "lesson", "since": status["t"], "problem": None}
            )

    amenders = room.service.inner.engine_thread.amenders
    with tab(browser, room.url + path, "phone") as page:
        expect(page.locator("#connection")).to_have_text("Live")
        amenders.append(amend)
        try:
            expect(page.locator("#recording")).to_be_in_viewport(ratio=1)
            expect(page.get_by_role("alert")).to_contain_text("overloaded")
            for screen, (width, height) in SCREENS.items():
                page.set_viewport_size({"width": width, "height": height})
                assert page.evaluate("document.documentElement.scrollWidth") <= width, screen
            page.wait_for_function(f"() => ({UNNAMED})().length === 0")
        finally:
            amenders.remove(amend)
        expect(page.locator("#recording")).to_be_hidden()
        expect(page.get_by_role("alert")).not_to_contain_text("overloaded")


def contrast(first, second):
    """WCAG 2's ratio for two colours written as #rrggbb."""

    def luminance(colour):
        levels = [level / 255 for level in bytes.fromhex(colour[1:])]
        linear = [v / 12.92 if v <= 0.04045 else ((v + 0.055) / 1.055) ** 2.4 for v in levels]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]

    dark, light = sorted([luminance(first), luminance(second)])
    return (light + 0.05) / (dark + 0.05)


def test_both_themes_are_legible_and_the_choice_is_remembered(browser, room):
    washes = [f"{tone}-wash" for tone in ("accent", "good", "warn", "bad")]
    pairs = [(ink, paper) for ink in ("text", "muted") for paper in ("page", "surface", "sunken", *washes)]
    pairs += [(wash.removesuffix("-wash"), paper) for wash in washes for paper in (wash, "surface")]
    with tab(browser, f"{room.url}/rooms", color_scheme="dark") as page:
        for theme in ("dark", "light"):
            expect(page.locator("html")).to_have_attribute("data-theme", theme)
            for pair in [*pairs, ("on-accent", "accent")]:
                assert contrast(*page.evaluate(COLOURS, pair)) >= 4.5, (theme, pair)
            press(page, "Switch between light and dark")
            page.reload()
