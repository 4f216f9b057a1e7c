"""The file: sections, styles and scripts in one, under a policy that forbids any request."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata, resources
from pathlib import Path

from neurochorus.dashboard.report.blocks import Block, safe

_NO_SCRIPT = (
    '<noscript><p class="note">The charts appear when this file is opened in a web browser.</p></noscript>'
)


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def write_page(path: Path, title: str, sections: Sequence[Section], subtitle: str = "") -> None:
    """Sections without blocks are left out. The chart library, 5 MB, is included only if it is needed."""
    sections = [section for section in sections if section.blocks]
    has_chart = any(block.has_chart for section in sections for block in section.blocks)
    scripts = [_plotly(), _asset("report.js")] if has_chart else [_asset("report.js")]
    policy = (
        "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; base-uri 'none'; "
        f"form-action 'none'; script-src {' '.join(map(_digest, scripts))}"
    )
    links = "".join(f'<a href="#s{at}">{safe(section.title)}</a>' for at, section in enumerate(sections))
    body = "\n".join(
        f'<section id="s{at}"><h2>{safe(each.title)}</h2>\n{"".join(b.html for b in each.blocks)}</section>'
        for at, each in enumerate(sections)
    )
    version = safe(metadata.version("neurochorus"))
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>{safe(title)}</title>
<style>{_asset("report.css")}</style></head>
<body><header><h1>{safe(title)}</h1><p>{safe(subtitle)}</p><nav aria-label="Sections">{links}</nav></header>
<main>{_NO_SCRIPT if has_chart else ""}
{body}</main>
<footer>Made by neurochorus {version}, a tool for research and teaching. It is not a medical device.</footer>
{"".join(f"<script>{script}</script>" for script in scripts)}
</body></html>
"""
    path.write_text(page, "utf-8", newline="\n")


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _plotly() -> str:
    return resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")


def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
