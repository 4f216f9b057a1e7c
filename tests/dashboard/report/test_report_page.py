import re

import pytest
from playwright.sync_api import expect

from neurochorus.dashboard import report
from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator import Seat, SimulatedRoom
from neurochorus.service.engine import Engine
from neurochorus.service.offline.analyze.writing import write_results
from support.browser import tab
from support.engine import drive
from support.processes import wait_for

LINK = '<a href="x">&lt;</a>'
SCRIPT = "</script><img src=x>"
TEMPLATE = "<b>%{y}</b> $x$ <!--"
LONG = "W" * 80
ALL_DRAWN = """() => [...document.querySelectorAll(".chart")].every((chart) => {
  const drawn = chart.querySelector("svg");
  return !chart.checkVisibility() || (drawn && Math.abs(drawn.clientWidth - chart.clientWidth) < 2);
})"""
PLANTED = "main a, main img, main b, .chart tspan[style]"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, room, engine = (
        tmp_path_factory.mktemp("report"),
        SimulatedRoom([Seat()] * 4, strength=1.0),
        Engine(),
    )
    room.add_marker(SCRIPT, 5)
    room.add_marker(LINK, 20)
    output = drive(engine, room, 2)
    for device, name in zip(engine.device_ids, (LINK, SCRIPT, TEMPLATE, LONG), strict=True):
        engine.rename(device, name)
    drive(engine, room, 30, start=2, output=output)
    write_results(output.all, engine.settings, folder, 0, title=SCRIPT + LONG, warnings=[SCRIPT])
    return (folder / "report.html").as_uri()


def drawn(page):
    # Not wait_for_function, which needs the eval that the page forbids.
    wait_for(lambda: page.evaluate(ALL_DRAWN), "the charts")


def line_colour(page):
    return page.locator(".chart .js-line").first.evaluate("(line) => getComputedStyle(line).stroke")


def test_it_draws_with_no_request_keeps_text_as_text_and_prints_on_white(browser, url):
    with tab(browser, "about:blank", color_scheme="dark") as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        drawn(page)
        expect(page.get_by_role("heading", level=1)).to_have_text(f"EEG report: {SCRIPT}{LONG}")
        assert page.locator(".chart").first.locator(".annotation-text").all_text_contents() == [SCRIPT, LINK]
        for labels in (".legendtext", ".ytick text", "tbody th"):
            assert {LINK, SCRIPT, TEMPLATE} <= set(page.locator(labels).all_text_contents())
        assert page.locator(PLANTED).count() == page.locator("canvas").count() == 0

        marker = page.locator(".chart").first.locator(".point").last
        marker.scroll_into_view_if_needed()
        box = marker.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] - 1)
        expect(page.locator(".hovertext")).to_contain_text(LINK)

        dark = line_colour(page)
        page.evaluate("""() => addEventListener("beforeprint", () => {
          const charts = [...document.querySelectorAll(".chart")];
          window.printed = {
            folded: document.querySelectorAll("details:not([open])").length,
            blank: charts.filter((chart) => !chart.querySelector(".js-line, .hm image")).length,
            page: getComputedStyle(document.body).backgroundColor,
            line: getComputedStyle(document.querySelector(".js-line")).stroke,
          };
        })""")
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) > 4
        light = "rgb(0, 114, 178)"
        assert page.evaluate("window.printed") == {
            "folded": 0,
            "blank": 0,
            "page": "rgb(255, 255, 255)",
            "line": light,
        }
        assert line_colour(page) == dark != light
        page.emulate_media(color_scheme="light")
        wait_for(lambda: line_colour(page) == light, "the light colours")
        assert [each for each in requests if not each.startswith("data:")] == [url]


def test_it_fits_a_phone(browser, url):
    with tab(browser, url, "phone") as page:
        page.evaluate(
            "() => document.querySelectorAll('details').forEach((details) => (details.open = true))"
        )
        drawn(page)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        widths = page.locator(".nsewdrag").evaluate_all(
            "(areas) => areas.map((area) => area.getBBox().width)"
        )
        assert len(widths) == page.locator(".chart").count()
        assert min(widths) > 150


def test_the_charts_of_a_study_keep_text_as_text(browser, tmp_path):
    titles = {"x_title": LINK, "caption": SCRIPT}
    blocks = [
        report.interval_chart(
            [report.Interval(LINK, 1, 0, 2, points=[0.5]), report.Interval(LINK, None)], **titles
        ),
        report.scatter_chart(
            [report.Points(n, [1], [2], [SCRIPT]) for n in (LINK, SCRIPT)], y_title=TEMPLATE, **titles
        ),
        report.head_links([[0, 1], [1, 0]], [LINK, SCRIPT], positions(["O1", "F4"]), SCRIPT),
    ]
    report.write_page(tmp_path / "study.html", "Study", [report.Section(SCRIPT, blocks)])
    with tab(browser, (tmp_path / "study.html").as_uri()) as page:
        drawn(page)
        assert page.locator(".chart").first.locator(".ytick text").all_text_contents() == [LINK, LINK]
        assert page.locator(".textpoint text").all_text_contents() == [SCRIPT, SCRIPT]
        assert page.locator(".ytitle").all_text_contents() == [TEMPLATE]
        assert page.locator(".head text").all_text_contents() == [LINK, SCRIPT]
        assert page.locator(PLANTED).count() == 0
