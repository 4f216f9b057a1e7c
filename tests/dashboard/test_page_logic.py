"""The rules behind the pages' words, run in the browser on values whose answer is known."""

import numpy as np
import pytest

from neurochorus.service.recording.shared_response import SharedResponse
from support.browser import tab
from support.service import scripted


@pytest.fixture(scope="module")
def run(browser, tmp_path_factory):
    """Calls a JavaScript function with the exports of some modules, and a value."""
    with scripted(tmp_path_factory.mktemp("room")) as service, tab(browser, f"{service.url}/rooms") as page:

        def call(modules, function, value=None):
            return page.evaluate(
                f"""async ([modules, value]) => {{
                  const loaded = await Promise.all(modules.map((name) => import(`/static/${{name}}.js`)));
                  return ({function})(Object.assign({{}}, ...loaded), value);
                }}""",
                [modules.split(), value],
            )

        yield call


def moments(run, values):
    """The starts of the most and least shared moments among readings a second apart.

    The chance level is 0.05 for a reading, and 0.02 for the mean of 30.
    Reports must find the same ones.
    """
    found = run(
        "core/group classroom/moments",
        """({ Group, findMoments }, values) => {
          const group = new Group();
          values.forEach((value, t) => {
            const isc = values.slice(t - 29, t + 1).reduce((sum, each) => sum + each, 0) / 30;
            const sustained = t < 29 ? null : { isc, chance: 0.02 };
            group.add({ t, isc: value === null ? null : [value], chance: 0.05, sustained });
          });
          const found = findMoments(group);
          return found && [found.most, found.least].map((list) => list.map(({ from }) => from));
        }""",
        values,
    )
    isc = np.array(values, float)
    evidence = np.r_[np.full(29, np.nan), np.convolve(np.nan_to_num(isc), np.ones(30) / 0.6)[29:]][: len(isc)]
    reported = SharedResponse(np.arange(len(isc)), isc, isc, evidence, isc, 5).moments()
    assert [[moment.t - 2 for moment in each] for each in reported] == (found or [[], []])
    return found


def test_moments_are_peaks_above_chance_with_enough_readings(run):
    assert moments(run, [0.3] * 20) is None
    assert moments(run, [0.025] * 50 + [-0.04] * 50) == [[], []]
    assert moments(run, [0.0] * 50 + [0.06] * 10 + [0.0] * 50) == [[], []]
    assert moments(run, [0.0] * 50 + [0.045] * 40 + [0.0] * 50)[0]
    hill = [0.4 - 0.004 * abs(t - 54.5) for t in range(110)]
    lone_reading = [None] * 10 + [0.9] + [None] * 10
    assert moments(run, hill + lone_reading + [0.0] * 10)[0] == [50]


def test_the_headline_tells_learning_too_few_and_no_response_apart(run):
    sustained = {"p": 0.03, "window_s": 30}
    messages = [
        {"verdict": verdict, "isc": [0.0], "sustained": sustained}
        for verdict in ("learning", "unclear", "none", "shared")
    ]
    assert run(
        "core/group core/clock",
        """({ Group, observe }, messages) => messages.map((message) => {
          const group = new Group();
          group.add({ ...message, t: 1e12 });
          observe(1e12);
          return group.verdict(false).title;
        })""",
        messages,
    ) == [
        "Still learning",
        "Too few or too noisy to tell",
        "No shared response",
        "Signs of a shared response",
    ]


def test_a_lesson_begins_after_a_long_break_and_history_may_come_twice(run):
    start, n = run(
        "core/group",
        """({ Group }, times) => {
          const group = new Group();
          for (const t of times) group.add({ t, isc: [0.1], chance: 0.05 });
          return [group.start, group.isc.times.length];
        }""",
        [2600, 0, 1, 2000, 2600, 1],
    )
    assert (start, n) == (2000, 4)


def test_thinned_history_is_a_line_but_silence_and_missing_values_are_gaps(run):
    thinned, live = [[0, 1, 8], [8, 1, 8], [32, 1, 8]], [[33, 1], [34, None], [35, 1], [36, 1], [44, 1]]
    assert run(
        "core/series charts/timeline",
        """({ Series, stretches }, readings) => {
          const series = new Series();
          for (const reading of readings) series.add(...reading);
          return stretches(series, [0, 100]).map((run) => run.map(([t]) => t));
        }""",
        thinned + live,
    ) == [[0, 8], [32, 33], [35, 36], [44]]


@pytest.mark.parametrize(
    ("seconds", "buzzes"),
    [("HHHLLLLL", [5]), ("LLLLLL", []), ("HHHLHHH", []), ("HHH-LLLL", []), ("HHHLLLHHHLLL", [5])],
)
def test_only_a_lasting_fall_vibrates_and_a_lost_signal_is_none(run, seconds, buzzes):
    script = """({ Fall }, seconds) => {
      const [fall, low] = [new Fall(), { H: false, L: true, "-": null }];
      return [...seconds].flatMap((state, t) => (fall.update(low[state], t) ? [t] : []));
    }"""
    assert run("participant/cues", script, seconds) == buzzes


def test_only_long_hed_paths_are_shortened(run):
    labels = ["Event/Emergency/Fire, (Item/Object/Engine)", "Teacher/Student talk", "see http://a/B/C/D"]
    shown = run("core/markers", "({ shortLabel }, labels) => labels.map(shortLabel)", labels)
    assert shown == ["Fire, (Engine)", *labels[1:]]


def test_the_interval_of_two_events_does_not_set_the_scale_of_the_averages(run):
    curve = {"mean": [1, 8, None], "low": [-40, -30, None], "high": [42, 46, None]}
    assert run("workload/averages", "({ sharedRange }, curve) => sharedRange([curve], 6)", curve) == [-8, 8]
