"""``neurochorus simulate``"""

import math
import re
import time
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import typer

from neurochorus.drivers.lsl import configure, local_clock
from neurochorus.drivers.simulator import EPOC, FAULTS, SENDERS, Fault, Seat, SimulatedRoom, canonical_maps
from neurochorus.drivers.simulator.live import stream
from neurochorus.drivers.simulator.scenarios import SCENARIOS
from neurochorus.dsp.errors import InputError
from neurochorus.service.cli.options import LslPeers, LslScope, LslSession, names, scope_of
from neurochorus.service.cli.rewards import Rewards
from neurochorus.service.cli.stopping import Stop

_NUMBER = r"\d+(?:\.\d+)?"
_FAULT = re.compile(rf"([a-z_-]+)(?::(\d+|all))?(?:@({_NUMBER}))?(?:\+({_NUMBER}))?")
_ONLY_IN_SIMULATED_TIME = "link_cut"
_PLAN_AHEAD_S = 2.0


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
        str | None, typer.Option(metavar="|".join(SCENARIOS), help="A script, with its markers.")
    ] = None,
    rate: Annotated[float | None, typer.Option(help="Samples a second, if not the sender's own.")] = None,
    channels: Annotated[str | None, typer.Option(help="Electrodes, such as Fz,Cz,Pz,Oz.")] = None,
    chunk: Annotated[int | None, typer.Option(min=1, max=4096, help="Samples in each push.")] = None,
    sides: Annotated[bool, typer.Option(help="Send the sender's motion and other side streams.")] = True,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same EEG.")] = 0,
    duration: Annotated[float | None, typer.Option(min=0, help="Stop after this many seconds.")] = None,
    learn_from: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A service's /ws. People whom it rewards grow more alpha."),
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
    if show_list:
        return _list()
    stop = Stop()
    if stop_with_stdin:
        stop.with_stdin()
    if scenario is not None and scenario not in SCENARIOS:
        raise InputError(f"There is no scenario {scenario!r}. Choose from: {', '.join(SCENARIOS)}.")
    faults, senders = parse_faults(fault or (), people), sender or ["plain"]
    rng = np.random.default_rng(seed)
    seats = [
        Seat(
            senders[index % len(senders)],
            rate,
            names(channels),
            chunk,
            sides=sides,
            start=rng.uniform(0, 0.25),
            drift_ppm=rng.uniform(-50, 50),
            faults=faults[index],
        )
        for index in range(people)
    ]
    configure(scope_of(lsl_scope), lsl_peer or (), lsl_session)
    canonical_maps(EPOC)  # loads the electrode positions, which takes a while, before the clock starts
    origin = local_clock()
    room = SimulatedRoom(seats, seed, clock=origin, unix=time.time())
    rewards = Rewards(learn_from, room) if learn_from else None
    planned = 0.0

    def carry_on() -> bool:
        nonlocal planned
        if scenario and planned < room.now + _PLAN_AHEAD_S:
            planned = SCENARIOS[scenario](room, planned)
        if rewards:
            rewards.teach()
        return not stop() and (duration is None or room.now < duration)

    typer.echo(f"Sending {people} simulated headset{'s' * (people > 1)} over LSL. Ctrl-C stops.")
    return stream(room, origin, carry_on)


def parse_faults(texts: Sequence[str], people: int) -> list[list[Fault]]:
    """Each person's faults."""
    faults: list[list[Fault]] = [[] for _ in range(people)]
    for text in texts:
        if not (match := _FAULT.fullmatch(text)):
            raise InputError(f"--fault is {text!r}. Write KIND:WHO@START+SECONDS, such as nan:2@10+5.")
        kind, who, start, seconds = match.groups()
        fault = Fault(kind.replace("-", "_"), float(start or 0), float(seconds or math.inf))
        if fault.kind == _ONLY_IN_SIMULATED_TIME:
            raise InputError("A sender cannot cut its own link. Use `silent` or `killed`, or unplug it.")
        if who != "all" and not 1 <= float(who or 1) <= people:
            raise InputError(f"--fault {text} names person {who}. Give 1 to {people}, or raise --people.")
        for own in faults if who == "all" else [faults[int(who or 1) - 1]]:
            own.append(fault)
    return faults


def _list() -> None:
    typer.echo("Senders:")
    for name, sender in SENDERS.items():
        shape = (
            f"{len(sender.sites)} EEG of {len(sender.fields)} columns, {sender.rate:g} Hz, {sender.format}"
        )
        typer.echo(f"  {name:19}{shape}" + f", side streams: {len(sender.sides)}" * bool(sender.sides))
    typer.echo("Faults:")
    for name, meaning in FAULTS.items():
        if name != _ONLY_IN_SIMULATED_TIME:
            typer.echo(f"  {name:19}{meaning}")
