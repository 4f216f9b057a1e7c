"""``neurochorus analyze``."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from neurochorus.service.cli.on_files import (
    EventSpan,
    FileOptions,
    Files,
    Out,
    StimulusColumn,
    tell,
    with_shared_options,
)
from neurochorus.service.cli.progress import progress_bar
from neurochorus.service.core.formatting import by_text, printable


class Align(StrEnum):
    start = "start"
    marker = "marker"
    clock = "clock"


@with_shared_options
def command(
    shared: FileOptions,
    files: Files,
    out: Out,
    align: Annotated[Align, typer.Option(help="What separate files have in common.")] = Align.start,
    marker: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Line the files up where each first has this marker.")
    ] = None,
    baseline: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Add the change from each person's first seconds.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A model from `train`, to add its probability.")
    ] = None,
    offline_isc: Annotated[
        bool,
        typer.Option("--offline-isc", help="Add the ISC of the whole recording, and each person's pattern."),
    ] = False,
    audience: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file from `audience`, to measure ISC against.")
    ] = None,
    stimulus: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A video, or a table of a feature, to relate ISC to.")
    ] = None,
    stimulus_column: StimulusColumn = None,
    connectivity: Annotated[
        bool, typer.Option("--connectivity", help="Add wPLI and phase synchrony.")
    ] = False,
    pair_synchrony: Annotated[
        bool, typer.Option("--pair-synchrony", help="Add the synchrony between each two people.")
    ] = False,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN", help="Add the responses to markers with this label or HED tag; repeat it."
        ),
    ] = None,
    span: EventSpan = None,
    clusters: Annotated[
        bool, typer.Option("--clusters", help="Add cluster tests of the responses, and of their differences.")
    ] = False,
    time_frequency: Annotated[
        bool, typer.Option("--time-frequency", help="Add power around the events, by time and frequency.")
    ] = False,
    response_microstates: Annotated[
        bool, typer.Option("--response-microstates", help="Add the microstates of the averaged responses.")
    ] = False,
    readiness: Annotated[
        str | None,
        typer.Option(
            metavar="PATTERN", help="Add the readiness potential before movements with this marker."
        ),
    ] = None,
    lateralised: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="LEFT RIGHT", help="Add the lateralised readiness potential after each hand's stimuli."
        ),
    ] = None,
    sleep: Annotated[
        bool, typer.Option("--sleep", help="Add slow waves and LZc, by stage where a file has stages.")
    ] = False,
) -> None:
    """Measure recordings as the live service would, as fast as it goes."""
    from neurochorus.service.offline.analyze.chapters.overview import shortcomings
    from neurochorus.service.offline.analyze.run import analyze

    keywords = shared.keywords(
        {
            "--baseline": ("baseline_s", baseline),
            "--model": ("state.model", model),
            "--audience": ("isc.audience", audience),
            "--connectivity": ("connectivity.enabled", connectivity or None),
            "--pair-synchrony": ("pair_synchrony.enabled", pair_synchrony or None),
        },
    )
    with progress_bar("Analyzing") as progress:
        summary = analyze(
            files,
            out,
            align=align.value,
            marker=marker,
            offline_isc=offline_isc,
            stimulus=stimulus,
            stimulus_column=stimulus_column,
            events=event or (),
            span=span,
            clusters=clusters,
            time_frequency=time_frequency,
            response_microstates=response_microstates,
            readiness=readiness,
            lateralised=lateralised,
            sleep=sleep,
            progress=progress,
            **keywords,
        ).summary
    notes = ((id_, note) for id_, device in summary["devices"].items() for note in device["notes"] or ())
    for text in by_text(notes):
        typer.echo(f"Note: {printable(text)}", err=True)
    warnings = summary["warnings"] + by_text(shortcomings(summary))
    tell(warnings, [*_findings(summary), f"Results are in {out}. Start with report.html."])


def _findings(summary: dict[str, Any]) -> Iterator[str]:
    n, isc = len(summary["devices"]), summary["isc"]
    yield f"{n} {'person' if n == 1 else 'people'}, {summary['duration_s']:.0f} s."
    if isc["windows"]:
        yield (
            f"ISC {isc['mean']:.3f} on average; above chance in {isc['share_above_chance']:.0%} of "
            f"{isc['windows']} windows (unrelated people give about 5%)."
        )
        if (sustained := isc["sustained_above_chance"]) is not None:
            yield f"Tested over 30 s at a time, it is above chance {sustained:.0%} of the time."
    elif isc["reason"]:
        yield f"No ISC: {isc['reason']}."
    if (offline := summary.get("offline_isc")) and offline["isc"]:
        yield (
            f"Offline ISC {offline['isc'][0]:.3f} (chance {offline['chance']:.3f}, p = {offline['p']:.3f}); "
            f"cross-validated {offline['cross_validated'][0]:.3f}."
        )
    elif offline:
        yield f"No offline ISC: {offline['reason']}."
