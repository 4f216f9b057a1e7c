"""Values on a head, as SVG. Electrodes are unit vectors (nose, left, up), seen from above."""

import base64
import struct
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dashboard.report.blocks import Block, figure, row, safe

_CELLS = 56
_BELOW, _ABOVE = (33, 113, 190), (222, 104, 12)
_MOST_NAMED, _MOST_LINKS = 21, 60
_OUTLINE = (
    '<circle class="outline" r="1"/><path class="outline" d="M-.17 -.985L0 -1.17L.17 -.985'
    'M-.985 -.18C-1.15 -.22 -1.15 .22 -.985 .18M.985 -.18C1.15 -.22 1.15 .22 .985 .18"/>'
)
_NOSE = '<path class="outline" d="M.985 -.17L1.17 .2L.97 .25"/>'
_EARS = '<path class="outline" d="M-.995 .1C-1.15 0 -1.12 .5 -.89 .45M.995 .1C1.15 0 1.12 .5 .89 .45"/>'
_VIEWS = (  # which axes run to the right and up
    ("From above", (0, 1), _OUTLINE),
    ("From the right", (1, 2), f'<circle class="outline" r="1"/>{_NOSE}'),
    ("From behind", (0, 2), f'<circle class="outline" r="1"/>{_EARS}'),
)


def scalp_map(
    values: ArrayLike, labels: Sequence[str], positions: ArrayLike, caption: str, limit: float | None = None
) -> Block:
    """Orange above zero and blue below, at full strength at ``limit``: by default the largest value."""
    levels, points = np.asarray(values, float), _project(positions)
    known = np.isfinite(levels)
    image = ""
    if known.any():
        field = _field(points[known], levels[known]) / (limit or np.abs(levels[known]).max() or 1)
        image = f'<image x="-1" y="-1" width="2" height="2" href="{_png(field)}"/>'
    tips = [f"{label}: {level:.3g}" for label, level in zip(labels, levels, strict=True)]
    return _head(image + _OUTLINE + _electrodes(points, tips, ()), caption, "head")


def head_links(
    matrix: ArrayLike,
    labels: Sequence[str],
    positions: ArrayLike,
    caption: str,
    floor: float = 0.0,
    limit: float | None = None,
) -> Block:
    """The 60 strongest pairs above ``floor`` in size, thickest at ``limit``. Negative ones are dashed.

    Only the upper triangle of the (channels, channels) ``matrix`` is read.
    """
    points = _project(positions)
    first, second = np.triu_indices(len(points), 1)
    values = np.nan_to_num(np.asarray(matrix, float)[first, second])
    shown = [at for at in np.argsort(np.abs(values))[-_MOST_LINKS:] if abs(values[at]) > floor]
    span = max((limit or np.abs(values).max(initial=0)) - floor, 1e-12)
    links = ""
    for at in shown:
        (x1, y1), (x2, y2) = points[first[at]], points[second[at]]
        strength = min(1.0, (abs(values[at]) - floor) / span)
        links += (
            f'<path class="link {"above" if values[at] > 0 else "below"}" '
            f'd="M{x1:.3f} {y1:.3f}L{x2:.3f} {y2:.3f}" '
            f'stroke-width="{0.006 + 0.034 * strength:.3f}" opacity="{0.3 + 0.6 * strength:.2f}">'
            f"<title>{safe(labels[first[at]])}, {safe(labels[second[at]])}: {values[at]:.3g}</title></path>"
        )
    names = labels if len(labels) <= _MOST_NAMED else ()
    return _head(_OUTLINE + links + _electrodes(points, labels, names), caption, "head wide")


def head_views(
    places: ArrayLike,
    error: float,
    caption: str,
    groups: ArrayLike | None = None,
    sizes: ArrayLike | None = None,
) -> Block:
    """Points inside a head of radius 1, on the axes right, nose, up, and a bar as long as their ``error``.

    ``groups`` number their colours, as for lines. The largest of ``sizes`` gets the largest area.
    """
    points = np.asarray(places, float).reshape(-1, 3)
    colours = np.zeros(len(points), int) if groups is None else np.asarray(groups) % 6
    radii = np.full(len(points), 0.04)
    if sizes is not None:
        radii = 0.01 + 0.09 * np.sqrt(np.divide(sizes, np.max(sizes, initial=1e-300)))
    bar = f'<path class="outline" d="M-1.1 1.02v.08m0 -.04h{error:.3f}m0 -.04v.08"/>'
    views = []
    for title, axes, outline in _VIEWS:
        dots = dict.fromkeys(  # voxels hide each other, and a stack of them would be opaque
            f'<circle cx="{x:.2f}" cy="{-y:.2f}" r="{r:.3f}" fill="var(--series-{colour})" opacity=".6"/>'
            for (x, y), r, colour in zip(points[:, axes], radii, colours, strict=True)
        )
        views.append(_head(outline + bar + "".join(dots), title, "head wide"))
    return Block(figure(row(*views).html, caption, "views"))


def _head(content: str, caption: str, style: str) -> Block:
    drawing = f'<svg viewBox="-1.2 -1.22 2.4 2.34" role="img" aria-label="{safe(caption)}">{content}</svg>'
    return Block(figure(drawing, caption, style))


def _electrodes(points: np.ndarray, tips: Sequence[str], names: Sequence[str]) -> str:
    dots = "".join(
        f'<circle class="site" cx="{x:.3f}" cy="{y:.3f}" r=".025"><title>{safe(tip)}</title></circle>'
        for (x, y), tip in zip(points, tips, strict=True)
    )
    return dots + "".join(
        f'<text transform="translate({x:.3f} {y - 0.05:.3f}) scale(.01)">{safe(name)}</text>'
        for (x, y), name in zip(points, names, strict=False)
    )


def _project(positions: ArrayLike) -> np.ndarray:
    """Distance from the centre is the angle from the crown, as on the live pages."""
    nose, left, up = np.asarray(positions, float).reshape(-1, 3).T
    radius = np.minimum(1, np.arccos(np.clip(up, -1, 1)) / (0.47 * np.pi))
    return np.column_stack([-left, -nose]) * (radius / np.maximum(np.hypot(nose, left), 1e-9))[:, None]


def _field(points: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A weighted mean of the electrodes, so that no place shows more than was measured."""
    axis = (2 * np.arange(_CELLS) + 1) / _CELLS - 1
    x, y = np.meshgrid(axis, axis)
    squared = (x[..., None] - points[:, 0]) ** 2 + (y[..., None] - points[:, 1]) ** 2
    weights = (squared + 1.6 / len(points)) ** -2.5
    inside = np.clip((1 - np.hypot(x, y)) * _CELLS / 2 + 0.5, 0, 1)
    return inside * (weights @ levels) / weights.sum(axis=-1)


def _png(field: np.ndarray) -> str:
    """Strength is opacity, so that one image suits a light page and a dark one."""
    pixels = np.dstack([np.where(field[..., None] < 0, _BELOW, _ABOVE), 255 * np.minimum(np.abs(field), 1)])
    rows = np.pad(pixels.astype(np.uint8).reshape(_CELLS, -1), ((0, 0), (1, 0)))
    header = struct.pack(">IIBBBBB", _CELLS, _CELLS, 8, 6, 0, 0, 0)
    file = b"\x89PNG\r\n\x1a\n"
    for chunk in (b"IHDR" + header, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND"):
        file += struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return f"data:image/png;base64,{base64.b64encode(file).decode()}"
