import base64
import io
import re

import numpy as np
import pytest
from matplotlib.image import imread

from neurochorus.dashboard.report import (
    Band,
    Line,
    Section,
    head_links,
    line_chart,
    number,
    p_value,
    percent,
    scalp_map,
    write_page,
)
from neurochorus.dashboard.report.thinning import thin
from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator import EPOC
from support.analysis import Report


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_every_gap_and_the_level_of_every_stretch(seed):
    rng = np.random.default_rng(seed)
    x, levels = np.arange(20_000.0), rng.normal(size=21)
    holes = np.sort(rng.choice(np.arange(5, 19_990, 5), 20, replace=False))
    y = levels[np.searchsorted(holes, x)]
    y[holes[::2]] = np.nan
    kept = ~np.isin(x, holes[1::2])  # the other gaps are skipped steps
    thin_x, thin_y = thin(x[kept], y[kept], most=500, steady=True)
    assert len(thin_x) <= 500 + 2 * len(holes)
    assert np.isnan(thin_y).sum() == len(holes)
    known = np.isfinite(thin_y)
    assert thin_y[known] == pytest.approx(levels[np.searchsorted(holes, thin_x[known])])


def test_a_value_between_two_gaps_gets_a_dot_and_a_band_is_not_filled_across_a_gap(tmp_path):
    x, y = np.arange(7), np.array([1, 2, np.nan, 3, np.nan, 4, 5])
    chart = line_chart([Line("y", x, y)], bands=[Band("b", x, 0 * x, y)], x_title="", y_title="", caption="c")
    write_page(tmp_path / "r.html", "", [Section("", [chart])])
    traces = Report(tmp_path / "r.html").chart("c")
    assert traces["y"]["y"] == [1, 2, None, 3, None, 4, 5]
    assert np.flatnonzero(traces["y"]["marker"]["size"]).tolist() == [3]
    assert traces["b"]["x"] == [0, 1, 1, 0, None, 3, 3, None, 5, 6, 6, 5, None]


def test_an_hour_of_many_lines_stays_small():
    x, rng = np.arange(36_000) / 10, np.random.default_rng(0)
    lines = [Line(str(n), x, rng.normal(size=len(x))) for n in range(30)]
    assert len(line_chart(lines, x_title="", y_title="", caption="").html) < 250_000


def test_a_head_is_seen_from_above_with_the_nose_up():
    values = [{"F7": 1.0, "P8": -1.0}.get(label, 0.0) for label in EPOC]
    markup = scalp_map(values, EPOC, positions(EPOC), "").html
    image = imread(io.BytesIO(base64.b64decode(re.search('base64,([^"]*)', markup)[1])))
    warmth = (image[..., 0] - image[..., 2]) * image[..., 3]
    (top, left), (bottom, right) = (
        np.unravel_index(at, warmth.shape) for at in (warmth.argmax(), warmth.argmin())
    )
    assert max(top, left) < len(image) / 2 < min(bottom, right)
    assert image[0, 0, 3] == 0


def test_only_links_above_the_floor_are_drawn():
    matrix = np.full((14, 14), 0.1)
    matrix[0, 6], matrix[2, 3], matrix[4, 5] = 0.8, -0.5, np.nan
    markup = head_links(matrix, EPOC, positions(EPOC), "", floor=0.2).html
    assert re.findall(r"link (\w+)[^>]*><title>([^<]*)", markup) == [
        ("below", "F3, FC5: -0.5"),
        ("above", "AF3, O1: 0.8"),
    ]


def test_numbers_are_never_rounded_into_a_stronger_claim():
    assert [percent(share).replace("\xa0", " ") for share in (0, 0.001, 0.5, 0.999, 1)] == [
        "0 %",
        "<1 %",
        "50 %",
        ">99 %",
        "100 %",
    ]
    assert (p_value(0.0002), p_value(0.0312)) == ("<0.001", "0.031")
    assert [number(value) for value in (12, 1234.5, 0.012345)] == ["12", "1234", "0.0123"]
    assert number(-0.0001, 2) == "0.00"
    assert number(None) == number(np.nan) == percent(None) == "\N{EN DASH}"
