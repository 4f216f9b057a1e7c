"""``neurochorus simulate``."""

from typing import Annotated

import typer

from neurochorus.service.cli.options import LslPeers, LslScope, LslSession, names, scope_of
from neurochorus.service.cli.stopping import Stop


def command(
    people: Annotated[int, typer.Option(min=1, max=500, help="How many people.")] = 9,
    sender: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The program to emulate (see --list). Several are dealt in turn."),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND:WHO@START+SECONDS",
            help="A fault (see --list). nan:2@10+5 gives person 2 NaN from 10 s on, for 5 s. "
            "Left out, it is person 1, from the start, for ever. WHO can be `all`.",
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="classroom|feedback|film|workload", help="A script, with its markers."),
    ] = None,
    lifelike: Annotated[
        bool | None,
        typer.Option(
            "--lifelike/--loud",
            help="Responses and differences of real size, or a strong response in people who are alike.",
            show_default="lifelike in the classroom scenario",
        ),
    ] = None,
    rate: Annotated[float | None, typer.Option(help="Samples a second, if not the sender's own.")] = None,
    channels: Annotated[str | None, typer.Option(help="Electrodes, such as Fz,Cz,Pz,Oz.")] = None,
    chunk: Annotated[int | None, typer.Option(min=1, max=4096, help="Samples in each push.")] = None,
    sides: Annotated[bool, typer.Option(help="Send the sender's motion and other side streams.")] = True,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same EEG.")] = 0,
    duration: Annotated[float | None, typer.Option(min=0, help="Stop after this many seconds.")] = None,
    learn_from: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="A service's /ws. People learn from its rewards, and watch its film."
        ),
    ] = None,
    stop_with_stdin: Annotated[
        bool, typer.Option("--stop-with-stdin", help="Stop when standard input closes.")
    ] = False,
    show_list: Annotated[bool, typer.Option("--list", help="List the senders and faults.")] = False,
    lsl_scope: LslScope = None,
    lsl_peer: LslPeers = None,
    lsl_session: LslSession = None,
) -> None:
    """Send simulated headsets as LSL streams."""
    stop = Stop()
    if stop_with_stdin:
        stop.with_stdin()
    from neurochorus.drivers.lsl import configure
    from neurochorus.drivers.simulator import LIFELIKE, Seat
    from neurochorus.service.server import simulation

    if show_list:
        typer.echo("\n".join(simulation.catalogue()))
        return
    mix = LIFELIKE if (scenario == "classroom" if lifelike is None else lifelike) else None
    kinds = [Seat(name, rate, names(channels), chunk, sides=sides, mix=mix) for name in sender or ["plain"]]
    seats = simulation.seats(people, kinds, fault or (), seed)
    configure(scope_of(lsl_scope), lsl_peer or (), lsl_session)
    running = simulation.Simulation(seats, seed, scenario, learn_from)
    typer.echo(f"Sending {people} simulated headset{'s' * (people > 1)} over LSL. Ctrl-C stops.")
    running.send(stop, duration)
