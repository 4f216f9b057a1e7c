"""The first thing a new user sees, through real LSL."""

from playwright.sync_api import expect

from support.browser import columns_with, number_in, reading, tab
from support.processes import wait_for
from support.service import demo


def test_the_demo_shows_live_values_and_then_that_it_has_stopped(browser, tmp_path):
    with (
        demo(tmp_path, "--people", "3") as service,
        tab(browser, service.url, tolerated=["ERR_CONNECTION_REFUSED"]) as page,
    ):
        expect(page.get_by_role("heading", level=1)).to_have_text("3 of 3 headsets ready")
        expect(page.locator("#connection")).to_have_text("Live")
        expect(page.get_by_text("Simulated data")).to_be_visible()
        tiles = page.get_by_role("article").all()
        for tile in tiles:
            expect(tile.get_by_text("Simulated")).to_be_visible()
            assert 0.5 < number_in(reading(tile, "LZc")) < 1.1
            ribbon = tile.locator("canvas")
            for letter in range(4):
                wait_for(lambda r=ribbon, n=letter: any(columns_with(r, f"series-{n}")), "each microstate")
        lzc = reading(tiles[0], "LZc")
        expect(lzc).not_to_have_text(lzc.inner_text())

        assert -1 < number_in(reading(page, "ISC now")) < 1
        expect(reading(page, "People counted")).to_have_text("3")
        wait_for(lambda: sum(columns_with(page.locator("#isc"), "accent")) > 20, "the ISC line")

        service.process.terminate()
        expect(page.locator("#connection")).to_have_text("No connection")
        expect(page.get_by_role("alert")).to_contain_text("Nothing here is current")
