"""From the chunks of all streams to their headsets' rings. Each stage is one kernel call for the room."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

from neurochorus.drivers.profiles import split_all
from neurochorus.drivers.timing import place_all
from neurochorus.dsp.artifacts import clean_all
from neurochorus.dsp.bundles import joined
from neurochorus.dsp.signal import condition
from neurochorus.dsp.signal.repeats import find_repeats
from neurochorus.service.engine.stream import EegStream

OnFault = Callable[[EegStream], None]  # called in an ``except`` block


def take_in(streams: Sequence[EegStream], checks: bool, on_fault: OnFault) -> None:
    """Turn the joined chunks into microvolts, and with ``checks`` drop what was sent before."""
    if not (groups := [chunks for stream in streams for chunks in stream.joined]):
        return
    owners = [stream for stream in streams for _ in stream.joined]
    for stream in streams:
        stream.joined = []
    layouts = [stream.intake.layout for stream in owners]
    split = split_all(layouts, [[chunk.samples for chunk in chunks] for chunks in groups])
    sents, eegs, counters = zip(*split, strict=True)
    all_stamps = joined([chunk.stamps for chunks in groups for chunk in chunks])
    stamps = [all_stamps[first:stop] for first, stop in pairwise([0, *accumulate(map(len, sents))])]
    rescaled = [stream.intake.mend_unit(eeg) for stream, eeg in zip(owners, eegs, strict=True)]
    watches = [stream.intake.repeats for stream in owners]
    repeats = find_repeats(watches, eegs, stamps) if checks else [None] * len(owners)
    for k, samples in enumerate(zip(sents, eegs, stamps, counters, strict=True)):
        try:
            owners[k].accept(samples, repeats[k], groups[k][-1].arrival, rescaled[k])
        except Exception:
            on_fault(owners[k])


def put_on_clock(streams: Sequence[EegStream], now: float, epoch: float, on_fault: OnFault) -> None:
    """A stream's next plan depends on the outcome of its last, so a backlog takes several calls."""
    while streams:
        planned, plans = [], []
        for stream in streams:
            try:
                if plan := stream.plan(now):
                    planned.append(stream)
                    plans.append(plan)
            except Exception:
                on_fault(stream)
        outcomes = place_all(plans, epoch) if plans else []
        streams = [
            stream for stream, outcome in zip(planned, outcomes, strict=True) if stream.place(*outcome)
        ]


def advance(streams: Sequence[EegStream], until: float) -> None:
    """Condition and clean the placed samples up to about ``until``. The measures must run before more."""
    while streams := [stream for stream in streams if stream.next_time <= until]:
        headsets = [stream.headset for stream in streams if stream.headset]
        taken = condition([each.signal for each in headsets], [stream.next_piece for stream in streams])
        for stream, n in zip(streams, taken, strict=True):
            stream.move_on(n)
        if cleaners := [each.cleaner for each in headsets if each.cleaner]:
            baselines = [each.wearer.baseline for each in headsets]
            clean_all(cleaners, [(baseline.start, baseline.duration_s) for baseline in baselines])
