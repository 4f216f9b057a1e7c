"""What the commands on files share: their options, and how they report."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from neurochorus.service.cli.options import Channels, ConfigFile, Plugins, Rate, names, settings_from
from neurochorus.service.core.formatting import printable

Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, of one person or several.")]
StudyTable = Annotated[
    Path,
    typer.Argument(
        metavar="STUDY", help="A table: file,person,condition, and optionally start,stop,device,stimulus."
    ),
]
StimulusColumn = Annotated[
    str | None, typer.Option(metavar="NAME", help="The feature, in a table with several.")
]
EventSpan = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="FROM TO", help="Seconds of EEG around each event.", show_default="-0.2 0.8"),
]
Wpli = Annotated[bool, typer.Option("--wpli", help="Add wPLI, by band and region.")]
Permutations = Annotated[int, typer.Option(metavar="N", help="At most this many; all, if there are fewer.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same results.")]


@dataclass(frozen=True)
class FileOptions:
    config: ConfigFile = None
    plugin: Plugins = None
    rate: Rate = None
    channels: Channels = None
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")] = False
    jobs: Annotated[
        int, typer.Option(metavar="N", help="Do independent work in so many processes; -1 for one a core.")
    ] = 1
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Do it on the Dask cluster whose scheduler has this address."),
    ] = None

    def keywords(self, options: Mapping[str, tuple[str, Any]] | None = None) -> dict[str, Any]:
        """For the function behind the command. ``options`` are as for ``load_config``."""
        settings = settings_from(self.config, self.plugin, options)
        return {
            "settings": settings,
            "rate": self.rate,
            "channels": names(self.channels),
            "overwrite": self.overwrite,
            "jobs": self.jobs,
            "dask": self.dask,
        }


@dataclass(frozen=True)
class StudyOptions(FileOptions):
    condition: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A condition to use; repeat it, the reference first. By default all, in the table's order.",
        ),
    ] = None
    marker: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="A condition from the markers with this label or HED tag; repeat it, the reference first.",
        ),
    ] = None
    span: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM TO", help="Seconds from each marker. By default, until the next marker."),
    ] = None

    def keywords(self, options: Mapping[str, tuple[str, Any]] | None = None) -> dict[str, Any]:
        study = {"conditions": self.condition or (), "markers": self.marker or (), "span": self.span}
        return super().keywords(options) | study


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the fields of the dataclass in the parameter ``shared`` as options of the command."""
    parameters = dict(inspect.signature(command).parameters)
    kind = parameters.pop("shared").annotation
    shared = inspect.signature(kind).parameters

    @wraps(command)
    def expanded(**given: Any) -> None:
        options = kind(**{name: given.pop(name) for name in shared})
        command(shared=options, **given)

    parameters |= shared
    expanded.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    expanded.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return expanded


def tell(warnings: Iterable[str], lines: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {printable(warning)}", err=True)
    for line in lines:
        typer.echo(printable(line))
