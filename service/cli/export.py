"""``neurochorus export``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from neurochorus.service.cli.on_files import FileOptions, Out, tell, with_shared_options
from neurochorus.service.cli.progress import progress_bar


@with_shared_options
def command(
    shared: FileOptions,
    recording: Annotated[
        Path,
        typer.Argument(metavar="RECORDING", help="A recording's folder, or a file that `analyze` opens."),
    ],
    out: Out,
) -> None:
    """Write each person's EEG on the corrected clock, with the markers, as a BIDS dataset."""
    from neurochorus.service.offline.export.run import export
    from neurochorus.service.recording.library import signal_and_config

    if recording.is_dir():
        recording, config = signal_and_config(recording)
        shared = replace(shared, config=shared.config or config)
    with progress_bar("Exporting") as progress:
        made = export(recording, out, progress=progress, **shared.keywords())
    people = [f"sub-{subject} is {device}." for device, subject in made.subjects.items()]
    tell(made.warnings, [*people, f"{made.duration_s:.0f} s and {made.n_markers} markers are in {out}."])
