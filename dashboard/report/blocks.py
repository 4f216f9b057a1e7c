"""Text and tables."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral, Real

NO_VALUE = "\N{EN DASH}"
_ROWS_KEPT_TOGETHER = 15  # on paper
_MINUS = "\N{MINUS SIGN}"
# Control codes, halves of surrogate pairs, and the marks that turn the text after them around.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
_FIGURE = re.compile(rf"[<>{_MINUS}+ ]*[\d.:,]+(e[-+]\d+)?\s?%?|{NO_VALUE}")


@dataclass(frozen=True)
class Block:
    """Finished markup. Only this package makes one."""

    html: str
    has_chart: bool = False


def printable(text: object) -> str:
    return _UNPRINTABLE.sub(" ", str(text))


def safe(text: object) -> str:
    return escape(printable(text))


def short_label(label: str) -> str:
    """The end of a long HED path says most: "Event/Alarm/Engine-fire" gives "Engine-fire"."""
    return re.sub(r"(^|[,(] ?)(?:[A-Z][\w-]*/){2,}(?=[A-Z])", r"\1", label)


def number(value: float | None, digits: int | None = None) -> str:
    """With ``digits`` decimals, or else three significant figures. None and NaN give a dash."""
    if value is None or not math.isfinite(value):
        return NO_VALUE
    if digits is None:
        whole = isinstance(value, Integral) or value == 0
        digits = 0 if whole else min(6, max(0, 2 - math.floor(math.log10(abs(value)))))
    return f"{value:z.{digits}f}".replace("-", _MINUS)


def percent(share: float | None, digits: int = 0) -> str:
    """A share just off none or all is never rounded to either."""
    if share is None or not math.isfinite(share):
        return NO_VALUE
    step, shown = 10.0**-digits, round(100 * share, digits)
    if shown == 0 < share:
        return f"<{number(step, digits)}\xa0%"
    if shown == 100 and share < 1:
        return f">{number(100 - step, digits)}\xa0%"
    return f"{number(shown, digits)}\xa0%"


def p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else number(p, 3)


def paragraph(text: str) -> Block:
    return Block(f"<p>{safe(text)}</p>")


def heading(text: str) -> Block:
    return Block(f"<h3>{safe(text)}</h3>")


def note(text: str) -> Block:
    """A caution that must not be overlooked."""
    return Block(f'<p class="note">{safe(text)}</p>')


def bullets(items: Iterable[str]) -> Block:
    listed = "".join(f"<li>{safe(item)}</li>" for item in items)
    return Block(f"<ul>{listed}</ul>" if listed else "")


def facts(*pairs: tuple[str, str]) -> Block:
    """A few headline figures, each as (label, value)."""
    tiles = "".join(f"<div><dt>{safe(label)}</dt><dd>{safe(value)}</dd></div>" for label, value in pairs)
    return Block(f'<dl class="facts">{tiles}</dl>')


def table(header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> Block:
    """Cells are text, numbers (see ``number``) or None. The first of each row names it."""
    cells = [[_cell_text(cell) for cell in cells] for cells in rows]
    styles = [
        ' class="figure"' if at and all(_FIGURE.fullmatch(line[at]) for line in cells) else ""
        for at in range(len(header))
    ]
    head = "".join(f"<th{style}>{safe(name)}</th>" for name, style in zip(header, styles, strict=True))
    body = "".join(
        f'<tr><th scope="row">{safe(line[0])}</th>'
        + "".join(f"<td{style}>{safe(cell)}</td>" for cell, style in zip(line[1:], styles[1:], strict=True))
        + "</tr>"
        for line in cells
    )
    markup = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    style = "tabular long" if len(cells) > _ROWS_KEPT_TOGETHER else "tabular"
    content = f'{_caption(caption)}<div class="scroll" tabindex="0">{markup}</div>'
    return Block(f'<figure class="{style}">{content}</figure>')


def picture(jpeg: str, caption: str) -> Block:
    """``jpeg`` is in Base64."""
    return Block(figure(f'<img src="data:image/jpeg;base64,{safe(jpeg)}" alt="">', caption, "picture"))


def row(*blocks: Block) -> Block:
    """Side by side, as far as the screen allows."""
    return _around('<div class="row">', blocks, "</div>")


def details(summary: str, *blocks: Block) -> Block:
    """Folded on screen, open on paper."""
    return _around(f"<details><summary>{safe(summary)}</summary>", blocks, "</details>")


def figure(content: str, caption: str, style: str) -> str:
    return f'<figure class="{style}">{content}{_caption(caption)}</figure>'


def _caption(text: str) -> str:
    return f"<figcaption>{safe(text)}</figcaption>" if text else ""


def _around(before: str, blocks: Sequence[Block], after: str) -> Block:
    return Block(before + "".join(b.html for b in blocks) + after, any(b.has_chart for b in blocks))


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return number(cell) if cell is None or isinstance(cell, Real) else str(cell)  # type: ignore[arg-type]
