"""``neurochorus analyze``."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from neurochorus.service.cli.options import names, printable
from neurochorus.service.cli.progress import progress_bar


class Align(StrEnum):
    start = "start"
    marker = "marker"
    clock = "clock"


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, of one person or several.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML configuration file.")] = None,
    align: Annotated[Align, typer.Option(help="What separate files have in common.")] = Align.start,
    marker: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Line the files up where each first has this marker.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The rate, for files that lack it.")
    ] = None,
    channels: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="Electrode names for files that lack them: Fp1,Fp2,..."),
    ] = None,
    baseline: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Add the change from each person's first seconds.")
    ] = None,
    offline_isc: Annotated[
        bool,
        typer.Option("--offline-isc", help="Add the papers' ISC, with filters from the whole recording."),
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")] = False,
) -> None:
    """Measure recordings as the live service would, as fast as it goes."""
    from neurochorus.service.analysis import analyze
    from neurochorus.service.config import load_config

    settings = load_config(config, {"--baseline": ("baseline_s", baseline)})
    with progress_bar("Analyzing") as progress:
        summary = analyze(
            files,
            out,
            settings=settings,
            align=align.value,
            marker=marker,
            rate=rate,
            channels=names(channels),
            offline_isc=offline_isc,
            overwrite=overwrite,
            progress=progress,
        ).summary
    for warning in _warnings(summary):
        typer.echo(f"Warning: {printable(warning)}", err=True)
    for line in [*_findings(summary), f"Results are in {out}"]:
        typer.echo(printable(line))


def _warnings(summary: dict[str, Any]) -> Iterator[str]:
    yield from summary["warnings"]
    for id_, device in summary["devices"].items():
        yield from (f"{id_}: {note}" for note in device["notes"])
        measures = device["measures"]
        if not any(measured["valid"] for measured in measures.values()):
            yield f"{id_} gave no values: {device['problem'] or 'it is too short'}"
        elif summary["isc"]["windows"] and not measures.get("isc", {"valid": 1})["valid"]:
            yield f"{id_} is not counted in ISC: {next(iter(measures['isc']['missing']))}"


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
