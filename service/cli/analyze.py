"""``neurochorus analyze``."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from neurochorus.service.cli.options import Channels, ConfigFile, Out, Overwrite, Rate, names, printable
from neurochorus.service.cli.progress import progress_bar


class Align(StrEnum):
    start = "start"
    marker = "marker"
    clock = "clock"


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, of one person or several.")
    ],
    out: Out,
    config: ConfigFile = None,
    align: Annotated[Align, typer.Option(help="What separate files have in common.")] = Align.start,
    marker: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Line the files up where each first has this marker.")
    ] = None,
    rate: Rate = None,
    channels: Channels = None,
    baseline: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Add the change from each person's first seconds.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A model from `train`, to add its probability.")
    ] = None,
    offline_isc: Annotated[
        bool,
        typer.Option("--offline-isc", help="Add the papers' ISC, with filters from the whole recording."),
    ] = False,
    audience: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file from `audience`, to measure ISC against.")
    ] = None,
    stimulus: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A video, or a table of a feature, to relate ISC to.")
    ] = None,
    stimulus_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The feature, in a table with several.")
    ] = None,
    connectivity: Annotated[
        bool, typer.Option("--connectivity", help="Add wPLI and phase synchrony.")
    ] = False,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN", help="Add the responses to markers with this label or HED tag; repeat it."
        ),
    ] = None,
    span: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM TO", help="Seconds of EEG around each event.", show_default="-0.2 0.8"),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure recordings as the live service would, as fast as it goes."""
    from neurochorus.service.analysis import analyze
    from neurochorus.service.config import load_config

    settings = load_config(
        config,
        {
            "--baseline": ("baseline_s", baseline),
            "--model": ("state.model", model),
            "--audience": ("isc.audience", audience),
            "--connectivity": ("connectivity.enabled", connectivity or None),
        },
    )
    with progress_bar("Analyzing") as show, _interruptible(show) as progress:
        summary = analyze(
            files,
            out,
            settings=settings,
            align=align.value,
            marker=marker,
            rate=rate,
            channels=names(channels),
            offline_isc=offline_isc,
            stimulus=stimulus,
            stimulus_column=stimulus_column,
            events=event or (),
            span=span,
            overwrite=overwrite,
            progress=progress,
        ).summary
    for remark in _remarks(summary):
        typer.echo(printable(remark), err=True)
    for line in [*_findings(summary), f"Results are in {out}. Start with report.html."]:
        typer.echo(printable(line))


@contextmanager
def _interruptible(show: Callable[[float, float], None]) -> Iterator[Callable[[float, float], None]]:
    """While the engine runs, Ctrl-C and SIGTERM wait for the end of a pass.

    Raised inside a kernel, the interrupt becomes a SystemError, which the engine would blame on a headset.
    """
    playing = wanted = False

    def stop(*_: object) -> None:
        nonlocal wanted
        at_once, wanted = wanted or not playing, True
        if at_once:
            raise KeyboardInterrupt

    def progress(done: float, total: float) -> None:
        nonlocal playing
        if wanted:
            raise KeyboardInterrupt
        playing = done < total
        show(done, total)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield progress
    except SystemError:
        if wanted:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _remarks(summary: dict[str, Any]) -> Iterator[str]:
    from neurochorus.service.analysis.chapters.overview import shortcomings
    from neurochorus.service.analysis.chapters.wording import by_text

    notes = ((id_, note) for id_, device in summary["devices"].items() for note in device["notes"] or ())
    yield from (f"Note: {text}" for text in by_text(notes))
    yield from (f"Warning: {text}" for text in summary["warnings"] + by_text(shortcomings(summary)))


def _findings(summary: dict[str, Any]) -> Iterator[str]:
    n, isc = len(summary["devices"]), summary["isc"]
    yield f"{n} {'person' if n == 1 else 'people'}, {summary['duration_s']:.0f} s."
    if isc["windows"]:
        yield (
            f"ISC {isc['mean']:.3f} on average; above chance in {isc['share_above_chance']:.0%} of "
            f"{isc['windows']} windows (unrelated people give about 5%)."
        )
    elif isc["reason"]:
        yield f"No ISC: {isc['reason']}."
    if (offline := summary.get("offline_isc")) and offline["isc"]:
        yield (
            f"Offline ISC {offline['isc'][0]:.3f} (chance {offline['chance']:.3f}, p = {offline['p']:.3f}); "
            f"cross-validated {offline['cross_validated'][0]:.3f}."
        )
    elif offline:
        yield f"No offline ISC: {offline['reason']}."
