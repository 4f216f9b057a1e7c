"""Reports: one HTML file, built from plain data. Every string given is shown as text, never as markup."""

from neurochorus.dashboard.report.blocks import (
    Block,
    bullets,
    details,
    facts,
    heading,
    note,
    number,
    p_value,
    paragraph,
    percent,
    picture,
    row,
    short_label,
    table,
)
from neurochorus.dashboard.report.charts import (
    Band,
    Interval,
    Line,
    Points,
    heat_chart,
    interval_chart,
    line_chart,
    scatter_chart,
)
from neurochorus.dashboard.report.heads import head_links, scalp_map
from neurochorus.dashboard.report.page import Section, write_page

__all__ = [
    "Band",
    "Block",
    "Interval",
    "Line",
    "Points",
    "Section",
    "bullets",
    "details",
    "facts",
    "head_links",
    "heading",
    "heat_chart",
    "interval_chart",
    "line_chart",
    "note",
    "number",
    "p_value",
    "paragraph",
    "percent",
    "picture",
    "row",
    "scalp_map",
    "scatter_chart",
    "short_label",
    "table",
    "write_page",
]
