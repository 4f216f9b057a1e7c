"""A trainee's own model, and a feedback protocol, with no terminal."""

import re

from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from support.browser import download, number_in, press, reading, tab
from support.lesson import lesson
from support.processes import wait_for
from support.recording import seat

LIGHT = "[isc]\nenabled = false\n[microstates]\nenabled = false"


def test_a_trainee_is_calibrated_from_the_workload_page(browser, tmp_path):
    with (
        lesson(tmp_path, SimulatedRoom(1, strength=0), after=5, config=LIGHT) as room,
        tab(browser, f"{room.url}/workload") as page,
    ):
        text, model = page.locator("#calibration-text"), reading(page.locator("#lanes"), "Model")
        (trainee,) = seat(room, {"sim-01": "Trainee"}).values()
        room.skip(4)
        expect(page.locator("#trainee")).to_have_text("Trainee")
        press(page, "Calibrate with our task")
        with tab(browser, room.http.post("/api/devices/sim-01/link").json()["url"], "phone") as phone:
            expect(phone.locator("#task")).to_be_visible()
            room.skip(30)
            expect(phone.locator("#sum")).to_have_text(re.compile(r"^\d \+ 1 . 0 = \d+$"))
            press(phone, "Right")
            expect(phone.locator("#task-text")).to_contain_text("The next comes soon")
            room.skip(24)
            expect(phone.locator("#sum")).to_have_text(re.compile(r"^\d\d \+ \d\d . \d\d = \d+$"))
            press(page, "Cancel")
            expect(phone.locator("#task")).to_be_hidden()

        expect(model).to_be_hidden()
        press(page, "Mark my own exercise")
        expect(text).to_contain_text("Resting baseline")
        room.skip(30)
        for block in range(8):
            press(page, "Hard" if block % 2 else "Easy")
            expect(text).to_contain_text("A hard block" if block % 2 else "An easy block")
            with room.paused() as people:
                people.people[0].set(workload=block % 2)
            room.skip(18)
        press(page, "Finish")
        expect(text).to_contain_text("tells hard from easy with an AUC of")
        wait_for(lambda: number_in(model) > 60, "a high probability")

        saved = download(page, "Save model", tmp_path)
        for wearer, words in (
            (None, "A model learns"),
            (trainee, "not been checked today"),
            (None, "A model learns"),
        ):
            room.http.patch("/api/seating", json={"seats": {"sim-01": wearer}}).raise_for_status()
            expect(text).to_contain_text(words)
        page.locator("input[type=file]").set_input_files(saved)
        expect(text).to_contain_text("has not been checked today")


def test_a_protocol_is_chosen_changed_saved_and_started(browser, tmp_path):
    with (
        lesson(tmp_path, SimulatedRoom(1), after=5, config=LIGHT) as room,
        tab(browser, room.url, tolerated=["422"]) as page,
    ):
        press(page, "Feedback")
        page.get_by_role("combobox", name="Protocol").select_option("SMR")
        expect(page.get_by_label("Inhibits (Hz)")).to_have_value("4 to 7, 22 to 30")
        press(page, "Start loop")
        expect(page.get_by_text("needs one of C3, Cz, C4")).to_be_visible()
        for label, value in {"Band (Hz)": "-2 to 0", "Sites": "o1, O2", "Inhibits": "22-30 < 9.5"}.items():
            page.get_by_role("textbox", name=label).fill(value)
        page.get_by_label("Edges count from").check()
        page.get_by_label("Fast rewards").check()
        page.get_by_label("Save these settings as").fill("<i>Mine</i>")
        press(page, "Save protocol")
        expect(page.get_by_text("The protocol is saved")).to_be_visible()
        page.reload()
        press(page, "Feedback")
        page.get_by_role("combobox", name="Protocol").select_option("<i>Mine</i>")
        press(page, "Start loop")
        expect(page.get_by_role("row", name="sim-01")).to_contain_text("-2 to 0 Hz from the peak at O1, O2")
        (loop,) = room.http.get("/api/feedback").json()
    assert (loop["inhibit"], loop["window_s"], loop["dwell_s"]) == (
        [{"band": [22, 30], "below": 9.5}],
        0.5,
        0,
    )
