"""What ``doctor`` prints."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import starmap

import typer

from neurochorus.service.core.formatting import printable
from neurochorus.service.server.doctor import Finding
from neurochorus.service.server.doctor_rows import likely_causes, listening, rows_of

_WIDTH = 100
_COLOURS = {"usable": "green", "limited": "yellow", "not usable": "red"}


def opening() -> str:
    return printable(f"{listening()}...")


def report(findings: Sequence[Finding]) -> Iterator[str]:
    for finding in findings:
        verdict = typer.style(finding.verdict, fg=_COLOURS.get(finding.verdict), bold=True)
        yield f"\n{printable(finding.info.name)}: {verdict}"
        yield from starmap(_row, rows_of(finding))
    counts = Counter(finding.verdict for finding in findings)
    yield "\nStreams: " + (", ".join(f"{n} {verdict}" for verdict, n in counts.items()) or "none") + "."
    if not any(finding.is_headset for finding in findings):
        yield "\nNo headset was found. The likely causes:"
        yield from starmap(_row, likely_causes())


def _row(heading: str, text: str) -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=f"  {heading:10}",
        subsequent_indent=" " * 12,
        break_on_hyphens=False,
    )
