"""Place the streams of one XDF file against each other where clock offsets do not."""

from collections import Counter

import numpy as np

from neurochorus.drivers.files.xdf.clock import Anchors, Segment, segments_from_arrivals
from neurochorus.drivers.files.xdf.survey import RECORDER, Survey, take_survey

_SAME_CLOCK_S = 300.0  # streams further apart than this are taken to be on different clocks
UNIX = (1e9, 4e9)
_DOUBT_S = 0.5  # of a place found from the order of the file; LabRecorder writes twice a second
_UNPROBED_ROUND_TRIP_S = 0.1  # without time probes, nothing bounds the network's delay


def relate(
    surveys: list[Survey], anchors: Anchors | None, epoch: float | None, arrivals: dict[int, np.ndarray]
) -> list[Survey]:
    """Place streams whose stamps are not on their LSL clock, such as Unix time, or that lack offsets."""
    if anchors is None:
        anchors = Anchors(*np.array(surveys[0].waypoints).T)
        low, high = surveys[0].first, surveys[0].last
    else:
        low, high = anchors.times.min(), anchors.times.max()
    several_hosts = len({survey.info.hostname for survey in surveys if survey.is_eeg}) > 1
    shifts: dict[object, float] = {}
    related = []
    for survey in surveys:
        probed, noted = bool(survey.clock.segments), arrivals.get(survey.clock.track.number)
        foreign = survey.first > high + _SAME_CLOCK_S or survey.last < low - _SAME_CLOCK_S
        # The offsets that neurochorus fits to Unix stamps are for other readers; arrivals tell more.
        fitted = any(segment.values[0] < -UNIX[0] / 2 for segment in survey.clock.segments)
        if foreign and epoch is not None and _on_the_recorder_s_wall_clock(survey, epoch, low, high):
            survey = _with_segments(survey, [])
            survey.shift(-epoch)
        elif noted is not None and (foreign or fitted or not probed):
            survey = _with_segments(survey, segments_from_arrivals(*noted))
            survey.clock.round_trip = 0.0 if probed else _UNPROBED_ROUND_TRIP_S
        elif noted is not None and _outlast_first_probe(noted, survey.clock.segments[0]):
            survey.clock.arrivals = noted
        elif foreign:
            survey = _with_segments(survey, [])  # they relate the LSL clocks, which these stamps are not on
            _place_by_order(survey, anchors, shifts)
        elif not probed and several_hosts:
            survey.warnings.append("It has no clock offsets, so its stamps are taken to be synchronised.")
        related += [survey] if survey.n_samples else []
    _mark_doubt(related)
    return related


def _on_the_recorder_s_wall_clock(survey: Survey, epoch: float, low: float, high: float) -> bool:
    local = any(np.abs(segment.values).max() < 0.005 for segment in survey.clock.segments)
    return local and low - _SAME_CLOCK_S < survey.first - epoch < high + _SAME_CLOCK_S


def _outlast_first_probe(noted: np.ndarray, probes: Segment) -> bool:
    """Once probes are answered, arrivals are noted only for stamps that drift or have stepped."""
    return bool(noted[1, -1] > probes.times[0] + probes.values[0] + 2.0)


def _with_segments(survey: Survey, segments: list[Segment]) -> Survey:
    if not (survey.clock.segments or segments):
        return survey
    survey.clock.segments = segments
    return take_survey(survey.clock, survey.is_eeg)


def _place_by_order(survey: Survey, anchors: Anchors, shifts: dict[object, float]) -> None:
    """Unix stamps from one computer share a shift, and so keep their relation to each other."""
    if survey.n_samples:
        positions, stamps = np.array(survey.waypoints).T
        survey.group = ("wall clock", survey.info.hostname) if UNIX[0] < survey.first < UNIX[1] else object()
        survey.shift(shifts.setdefault(survey.group, float(np.median(anchors.at(positions) - stamps))))


def _mark_doubt(surveys: list[Survey]) -> None:
    """The largest group of headsets sets the time; the place of the others is known only roughly."""
    sizes = Counter(survey.group for survey in surveys if survey.is_eeg)
    main = max(sizes, key=lambda group: (sizes[group], group is RECORDER), default=RECORDER)
    for survey in surveys:
        if survey.group != main and (survey.is_eeg or survey.markers):
            survey.clock.round_trip = 2 * _DOUBT_S
            survey.warnings.append(
                "Its clock cannot be related to the others', so it is placed by its order in the file, to "
                f"about a second{', and left out of ISC' * survey.is_eeg}. Next time, have every sender "
                "stamp with the LSL clock (muselsl: --lsltime)."
            )
