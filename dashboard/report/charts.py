"""Charts, as plotly.js figures. Colours are names in report.css, which report.js looks up."""

import json
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dashboard.report.blocks import Block, figure, printable, safe, short_label
from neurochorus.dashboard.report.thinning import listed, thin

Figure = dict[str, Any]
Marks = Sequence[tuple[float, str]]

_MOST_POINTS, _POINTS_A_CHART = 1200, 12_000
_MOST_MARKS, _MOST_LABELLED_MARKS = 300, 12
_N_COLOURS = 6
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "cross", "star")
_ROW_PX, _ROW_LETTERS = 24, 32


@dataclass(frozen=True)
class Line:
    """NaN is a gap. ``low`` and ``high`` shade an interval around it. A ``faint`` line is grey."""

    name: str
    x: ArrayLike
    y: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    faint: bool = False
    dots: bool = False  # at each point


@dataclass(frozen=True)
class Band:
    """A grey range, such as what chance gives."""

    name: str
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike


@dataclass(frozen=True)
class Interval:
    """An estimate. A ``strong`` one is drawn filled; ``points`` are the single values behind it."""

    label: str
    value: float | None
    low: float | None = None
    high: float | None = None
    strong: bool = True
    points: Sequence[float] = ()


@dataclass(frozen=True)
class Points:
    name: str
    x: ArrayLike
    y: ArrayLike
    labels: Sequence[str] = ()


def line_chart(
    lines: Sequence[Line],
    *,
    x_title: str,
    y_title: str,
    caption: str,
    bands: Sequence[Band] = (),
    marks: Marks = (),
    reference: float | None = None,
    log_y: bool = False,
    steady: bool = False,
    x_range: tuple[float, float] | None = None,
    y_range: tuple[float, float] | None = None,
    height: int = 300,
) -> Block:
    """``marks`` are (x, label). If x is ``steady``, a skipped step is a gap. Long lines are thinned."""
    most = min(_MOST_POINTS, max(100, _POINTS_A_CHART // max(len(lines), 1)))
    traces = [_shade(band, "band", most, steady) for band in bands]
    traces += [_line(line, "band", "solid", most, steady) for line in lines if line.faint]
    for at, line in enumerate(line for line in lines if not line.faint):
        colour = _series(at)
        if line.low is not None and line.high is not None:
            traces.append(_shade(Band("", line.x, line.low, line.high), colour, most, steady))
        traces.append(_line(line, colour, _DASHES[at // 2 % len(_DASHES)], most, steady))
    layout = _layout(x_title, y_title, height)
    layout["yaxis"] |= {"type": "log", "dtick": "D2", "minorloglabels": "complete"} if log_y else {}
    layout["xaxis"] |= {"range": list(x_range)} if x_range else {}
    layout["yaxis"] |= {"range": list(y_range)} if y_range else {}
    if reference is not None:
        layout["shapes"].append(_rule("y", reference))
    _add_marks(traces, layout, marks)
    return _chart(traces, layout, caption)


def interval_chart(
    intervals: Sequence[Interval], *, x_title: str, caption: str, reference: float | None = 0.0
) -> Block:
    """One estimate a row, top down, against a ``reference`` line."""
    rows = list(range(len(intervals)))
    value, low, high = (np.array([getattr(i, k) for i in intervals], float) for k in ("value", "low", "high"))
    gaps = np.full(len(rows), np.nan)
    traces = [
        {
            "x": listed([point for each in intervals for point in each.points]),
            "y": [at for at, each in enumerate(intervals) for _ in each.points],
            "mode": "markers",
            "marker": {"color": "band", "size": 6, "opacity": 0.55},
            "hoverinfo": "x",
        },
        {
            "x": listed(np.column_stack([low, high, gaps]).ravel()),
            "y": np.repeat(rows, 3).tolist(),
            "mode": "lines",
            "line": {"color": _series(0), "width": 2},
            "hoverinfo": "x",
        },
        {
            "x": listed(value),
            "y": rows,
            "text": [_text(each.label) for each in intervals],
            "mode": "markers",
            "marker": {
                "color": _series(0),
                "size": 10,
                "symbol": ["circle" if each.strong else "circle-open" for each in intervals],
            },
            "hoverinfo": "x+text",
        },
    ]
    layout = _layout(x_title, "", 80 + _ROW_PX * len(rows))
    layout["showlegend"] = False
    layout["yaxis"] |= _rows_axis([each.label for each in intervals])
    if reference is not None:
        layout["shapes"].append(_rule("x", reference))
    return _chart(traces, layout, caption)


def scatter_chart(
    groups: Sequence[Points], *, x_title: str, y_title: str, caption: str, height: int = 360
) -> Block:
    """Each group has its own colour and shape."""
    traces = [
        {
            "name": _text(group.name),
            "showlegend": len(groups) > 1,
            "x": listed(group.x),
            "y": listed(group.y),
            "text": [_text(label, 20) for label in group.labels],
            "mode": "markers+text" if 0 < len(group.labels) <= 40 else "markers",
            "textposition": "top center",
            "cliponaxis": False,
            "marker": {"color": _series(at), "symbol": _SYMBOLS[at % len(_SYMBOLS)], "size": 9},
        }
        for at, group in enumerate(groups)
    ]
    return _chart(traces, _layout(x_title, y_title, height), caption)


def heat_chart(
    rows: Sequence[str],
    x: ArrayLike,
    values: ArrayLike,
    *,
    x_title: str,
    unit: str,
    caption: str,
    scale: Literal["rising", "signed"] = "rising",
    limits: tuple[float, float] | None = None,
    x_range: tuple[float, float] | None = None,
) -> Block:
    """``values`` are (rows, x), and are not thinned. NaN stays blank. A ``signed`` scale is centred on 0."""
    trace = {
        "type": "heatmap",
        "x": listed(x, 7),
        "z": [listed(line, 3) for line in np.asarray(values, float)],
        "colorscale": scale,
        "ygap": 2,
        "hoverongaps": False,
        "hoverinfo": "x+y+z",
        "colorbar": {"title": {"text": _text(unit), "side": "right"}, "thickness": 10, "outlinewidth": 0},
    }
    trace |= {"zmid": 0} if scale == "signed" else {}
    trace |= {"zmin": limits[0], "zmax": limits[1]} if limits else {}
    layout = _layout(x_title, "", max(170, 70 + (18 if len(rows) > 12 else _ROW_PX) * len(rows)))
    layout["xaxis"] |= {"showgrid": False} | ({"range": list(x_range)} if x_range else {})
    layout["yaxis"] |= _rows_axis(rows) | {"showgrid": False}
    return _chart([trace], layout, caption)


def _text(text: str, longest: int = 60) -> str:
    """plotly reads tags in any label, and undoes these three entities."""
    return "<br>".join(escape(line, quote=False) for line in _lines(printable(text), longest))


def _lines(text: str, width: int) -> list[str]:
    """A long label goes on in a second line. Beyond that it ends early, after a whole word if it can."""
    lines = [text] if len(text) <= width else textwrap.wrap(text[: 4 * width], width)
    return lines if len(lines) <= 2 else [lines[0], f"{lines[1]}…"]


def _series(at: int) -> str:
    return f"series-{at % _N_COLOURS}"


def _line(line: Line, colour: str, dash: str, most: int, steady: bool) -> Figure:
    x, y = thin(line.x, line.y, most=most, steady=steady)
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line would not show these
    sizes = 7 * known[1:-1] if line.dots else 3 * alone
    trace = {
        "name": _text(line.name, 40),
        "showlegend": not line.faint,
        "x": listed(x, 7),
        "y": listed(y),
        "mode": "lines+markers" if sizes.any() else "lines",
        "opacity": 0.45 if line.faint else 1,
        "line": {"color": colour, "dash": dash, "width": 1 if line.faint else 1.8},
    }
    return trace | ({"marker": {"size": sizes.tolist(), "line": {"width": 0}}} if sizes.any() else {})


def _shade(band: Band, colour: str, most: int, steady: bool) -> Figure:
    """One closed shape for each stretch, since plotly's own fill between lines bridges gaps."""
    x, low, high = thin(band.x, band.low, band.high, most=most, steady=steady)
    xs: list[float] = []
    ys: list[float] = []
    for stretch in np.split(np.arange(len(x)), np.flatnonzero(np.isnan(x))):
        stretch = stretch[np.isfinite(x[stretch])]
        xs += [*x[stretch], *x[stretch[::-1]], math.nan]
        ys += [*high[stretch], *low[stretch[::-1]], math.nan]
    return {
        "name": _text(band.name),
        "showlegend": bool(band.name),
        "x": listed(xs, 7),
        "y": listed(ys),
        "mode": "none",
        "fill": "toself",
        "fillcolor": colour,
        "opacity": 0.28,
        "hoverinfo": "skip",
    }


def _add_marks(traces: list[Figure], layout: Figure, marks: Marks) -> None:
    """Every mark names itself under the pointer. A few are also ruled and labelled."""
    if not marks:
        return
    every = math.ceil(len(marks) / _MOST_MARKS)
    marks = marks[::every]
    layout["yaxis2"] = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    traces.append(
        {
            "name": "Marker" if every == 1 else f"One marker in {every}",
            "x": listed([x for x, _ in marks], 7),
            "y": [1] * len(marks),
            "yaxis": "y2",
            "text": [_text(label) for _, label in marks],
            "mode": "markers",
            "cliponaxis": False,
            "marker": {"color": "muted", "symbol": "triangle-down", "size": 8},
            "hoverinfo": "x+text",
        }
    )
    if len(marks) <= _MOST_LABELLED_MARKS:
        marks = [(x, short_label(label)) for x, label in marks]
        layout["shapes"] += [_rule("x", x) for x, _ in marks]
        above = {"yref": "paper", "y": 1, "xanchor": "left", "yanchor": "bottom", "xshift": -6, "yshift": 2}
        style = {
            "showarrow": False,
            "align": "left",
            "textangle": -50,
            "font": {"size": 11, "color": "muted"},
        }
        layout["annotations"] = [{"x": x, "text": _text(label, 24)} | above | style for x, label in marks]
        room = 24 + 4 * min(24, max(len(label) for _, label in marks))
        layout["margin"] = {"t": room, "r": room // 2}
        layout["height"] += room


def _rule(axis: str, at: float) -> Figure:
    other = "y" if axis == "x" else "x"
    ends = {f"{axis}0": at, f"{axis}1": at, f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
    return {"type": "line", "layer": "below", "line": {"color": "muted", "width": 1, "dash": "dot"}} | ends


def _rows_axis(labels: Sequence[str]) -> Figure:
    """Numbered rows, so that plotly neither merges equal labels nor reads them as dates."""
    names = [each if len(each) <= _ROW_LETTERS else f"{each[: _ROW_LETTERS - 1]}…" for each in labels]
    if len(set(names)) < len(set(labels)):  # names often differ only at the end
        names = [each if len(each) <= _ROW_LETTERS else f"…{each[1 - _ROW_LETTERS :]}" for each in labels]
    return {
        "tickvals": list(range(len(labels))),
        "ticktext": list(map(_text, names)),
        "range": [len(labels) - 0.5, -0.5],
        "fixedrange": True,
    }


def _layout(x_title: str, y_title: str, height: int) -> Figure:
    axis = {"type": "linear", "automargin": True, "gridcolor": "grid", "zeroline": False}
    return {
        "height": height,
        "xaxis": axis | {"title": {"text": _text(x_title), "standoff": 6}},
        "yaxis": axis | {"title": {"text": _text(y_title), "standoff": 8}},
        "shapes": [],
    }


def _chart(traces: list[Figure], layout: Figure, caption: str) -> Block:
    plain = json.dumps({"data": traces, "layout": layout}, separators=(",", ":"), default=float)
    data = plain.replace("<", "\\u003c")  # so that no text can end the element
    canvas = (
        f'<div class="chart" role="img" aria-label="{safe(caption)}" style="height:{layout["height"]}px">'
    )
    content = f'{canvas}</div><script type="application/json">{data}</script>'
    return Block(figure(content, caption, "plot"), has_chart=True)
