"""The operator's page, used as an operator would."""

import json
import re

import pytest
from playwright.sync_api import expect

from neurochorus.drivers.simulator import EPOC, Fault, Seat, SimulatedRoom
from support.browser import NO_VALUE, columns_with, download, number_in, press, reading, tab, top_dialog
from support.lesson import lesson
from support.processes import wait_for

REFUSALS = ["status of 422"]


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    seats = [Seat(), Seat(), Seat(faults=[Fault("flat")]), Seat(faults=[Fault("zeros")]), Seat("unlabelled")]
    with lesson(tmp_path_factory.mktemp("room"), SimulatedRoom(seats, strength=1), after=30) as running:
        yield running


def tile(page, device):
    return page.locator(f'[data-device="{device}"]')


def details(page, device):
    tile(page, device).get_by_role("button").click()
    return top_dialog(page)


def test_with_no_stream_it_says_what_to_do_until_one_comes(browser, tmp_path):
    with lesson(tmp_path, SimulatedRoom([Seat(start=300)])) as room, tab(browser, room.url) as page:
        expect(page.get_by_role("heading", level=1)).to_have_text("No headset yet")
        expect(page.get_by_text("Which headset do you have?")).to_be_visible()
        expect(page.get_by_text("Simulated data")).to_be_hidden()
        room.skip(300 - room.service.now)
        expect(page.get_by_role("heading", level=1)).to_have_text("1 of 1 headset ready")
        expect(page.get_by_text("Which headset do you have?")).to_be_hidden()


def test_headsets_with_one_name_can_be_told_apart(browser, tmp_path):
    with (
        lesson(tmp_path, SimulatedRoom(2, name="EEG"), after=5) as room,
        tab(browser, room.url) as page,
    ):
        names = page.get_by_role("article").get_by_role("heading")
        expect(names).to_have_count(2)
        assert len(set(names.all_inner_texts())) == 2


def test_one_glance_tells_who_is_ready_and_what_to_do(browser, room):
    with tab(browser, room.url) as page:
        expect(page.get_by_role("heading", level=1)).to_have_text("4 of 5 headsets ready 3 need attention")
        expect(tile(page, "sim-01").get_by_role("img", name="14 of 14 sensors good")).to_be_visible()
        expect(tile(page, "sim-03")).to_contain_text("AF3: flat. Check that the sensor is in place")
        expect(tile(page, "sim-04")).to_contain_text("Poor signal")
        expect(tile(page, "sim-04")).to_contain_text("restart the sender")
        expect(reading(tile(page, "sim-04"), "LZc")).to_have_text(NO_VALUE)

        # AF3 lies at the front on the left, and the head is seen from above with its nose up.
        head = tile(page, "sim-03").locator("svg")
        cross = head.locator('[data-tone="bad"]')
        x, y = cross.evaluate("(mark) => { const box = mark.getBBox(); return [box.x, box.y]; }")
        assert -0.5 < x < -0.2
        assert y < -0.6

        page.get_by_label("Need attention").check()
        expect(page.get_by_role("article").get_by_role("heading")).to_have_text(
            ["sim-03", "sim-04", "sim-05"]
        )


def test_a_classifiers_verdict_shows_on_the_tile_once_there_is_one(browser, room):
    devices = {"sim-01": {"probability": 0.731}, "sim-02": {"probability": None, "reason": "it lacks Cz"}}
    with tab(browser, room.url) as page:
        expect(page.locator("#connection")).to_have_text("Live")
        expect(page.get_by_text("Probability of")).to_have_count(0)
        t = room.service.epoch + room.service.now
        room.service.publish(
            {"kind": "state", "room": "main", "t": t, "condition": "task", "devices": devices}
        )
        assert number_in(reading(tile(page, "sim-01"), "Probability of “task”")) == 73
        expect(reading(tile(page, "sim-02"), "Probability of “task”")).to_have_text(NO_VALUE)
        expect(tile(page, "sim-02")).to_contain_text("It lacks Cz.")


def test_details_open_by_keyboard_and_traces_flow_only_while_they_are_open(browser, room):
    def traced():
        return set().union(*(client.view.traced for client in list(room.service.inner.hub.clients)))

    with tab(browser, room.url) as page:
        name = page.get_by_role("button", name="sim-01")
        name.focus()
        assert traced() == set()
        page.keyboard.press("Enter")
        dialog = top_dialog(page)
        for canvas in ("#traces", "#spectrum"):
            wait_for(lambda c=canvas: sum(columns_with(page.locator(c), "accent")) > 100, canvas)
        assert traced() == {"sim-01"}
        assert 0.5 < number_in(reading(dialog, "Complexity (LZc)")) < 1.1
        assert number_in(reading(dialog, "ISC with the others")) > 0.05

        dialog.get_by_role("heading", name="Microstates").scroll_into_view_if_needed()
        expect(dialog.get_by_role("img", name=re.compile("^Map "))).to_have_count(4)
        coverage = dialog.get_by_label("Microstate statistics").locator("td:nth-child(2)")
        expect(coverage).to_have_count(4)
        assert 97 <= sum(int(text.split()[0]) for text in coverage.all_inner_texts()) <= 103

        page.keyboard.press("Escape")
        expect(name).to_be_focused()
        wait_for(lambda: not traced(), "traces to stop")


def test_rename_leave_out_and_take_a_baseline(browser, room):
    with tab(browser, room.url) as page:
        dialog = details(page, "sim-02")
        dialog.get_by_label("Name", exact=True).fill("Seat 2")
        press(dialog, "Rename")
        expect(tile(page, "sim-02").get_by_role("heading")).to_have_text("Seat 2")

        press(dialog, "Leave out")
        expect(page.locator("#readiness")).to_contain_text("1 left out")
        press(dialog, "Include again")
        expect(tile(page, "sim-02")).to_contain_text("Ready")

        press(dialog, "Take baseline")
        page.get_by_label("Length (s)").fill("5")
        press(page, "Start baseline")
        wait_for(lambda: room.status()["sim-02"]["baseline"] == "set", "the baseline")
        assert room.status()["sim-01"]["baseline"] == "none"


def test_naming_channels_brings_a_headset_into_isc(browser, room):
    with tab(browser, room.url, tolerated=REFUSALS) as page:
        expect(tile(page, "sim-05")).to_contain_text("Not in ISC")
        press(details(page, "sim-05"), "Name channels")
        page.get_by_label("Electrodes").fill("AF3, F7")
        press(page, "Save")
        expect(top_dialog(page).get_by_role("status")).to_contain_text("14")

        page.get_by_label("Electrodes").fill(" ".join(EPOC).lower())
        press(page, "Save")
        wait_for(lambda: room.status()["sim-05"]["channels"] == list(EPOC), "the names")
        room.skip(15)
        page.keyboard.press("Escape")
        assert number_in(reading(tile(page, "sim-05"), "ISC")) > 0.05


def load(page, name, path):
    with page.expect_file_chooser() as chooser:
        press(page, name)
    chooser.value.set_files(path)


def test_maps_and_filters_are_fitted_frozen_saved_and_loaded(browser, room, tmp_path):
    with tab(browser, room.url, tolerated=REFUSALS) as page:
        press(page, "Maps and filters")
        dialog, source = top_dialog(page), page.locator("#maps-source")
        page.get_by_label("Number of maps").fill("5")
        page.get_by_label("Seconds to collect").fill("30")
        press(page, "Fit maps")
        expect(page.locator("#fit-state")).not_to_be_empty()
        room.skip(35)
        expect(source).to_contain_text("Maps fitted in this room")
        expect(dialog.get_by_role("img", name="Map E")).to_be_visible()

        maps = download(page, "Save maps", tmp_path)
        press(page, "Use the standard maps")
        expect(dialog.get_by_role("img", name="Map E")).to_be_hidden()
        load(page, "Load maps", maps)
        expect(source).to_contain_text("Maps from a file")

        press(page, "Freeze filters")
        expect(page.locator("#filters-state")).to_have_text("The filters are frozen.")
        filters = download(page, "Save filters", tmp_path)
        assert json.loads(filters.read_text()) == room.http.get("/api/filters/file").json()
        press(page, "Let filters learn")
        expect(page.locator("#filters-state")).to_contain_text("keep learning")
        load(page, "Load filters", filters)
        expect(dialog.get_by_role("status")).to_have_text("The filters are loaded.")

        (notes := tmp_path / "notes.json").write_text("not JSON")
        load(page, "Load maps", notes)
        expect(dialog.get_by_role("status")).to_contain_text("notes.json is not a file of maps")


def test_of_100_tiles_only_those_in_view_are_drawn(browser, tmp_path):
    with lesson(tmp_path, SimulatedRoom(100), after=3) as room, tab(browser, room.url) as page:
        expect(page.get_by_role("article")).to_have_count(100)
        first, last = (tile(page, device).locator("canvas") for device in ("sim-01", "sim-100"))
        wait_for(lambda: any(columns_with(first, "series-0")), "the first ribbon")
        assert not any(columns_with(last, "series-0"))
        last.scroll_into_view_if_needed()
        wait_for(lambda: any(columns_with(last, "series-0")), "the last ribbon")

        page.get_by_label("Find by name").fill("-42")
        expect(page.get_by_role("article").get_by_role("heading")).to_have_text(["sim-42"])
