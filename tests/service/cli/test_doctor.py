import subprocess

import pytest

from neurochorus.drivers.simulator import Fault, Seat, SimulatedRoom
from neurochorus.service.cli.doctor_report import report
from neurochorus.service.engine import EngineSettings
from neurochorus.service.server.doctor import Doctor
from support.processes import NEUROCHORUS, running

pytestmark = pytest.mark.slow


def examine(*seats, **settings):
    room, doctor = SimulatedRoom(seats), Doctor(EngineSettings.model_validate(settings))
    for step in range(1, 257):
        doctor.add(room.events(step / 32), step / 32)
    return doctor.findings(8.0)


def text_of(findings):
    return " ".join(" ".join(report(findings)).split())


def doctor(env, *options):
    return subprocess.run(
        [*NEUROCHORUS, "doctor", *map(str, options)], env=env, capture_output=True, text=True
    )


def test_profile_columns_true_rate_loss_and_clock():
    headset, *sides = findings = examine(Seat("emotivpro", sides=True, faults=[Fault("silent", 3, 0.8)]))
    assert (headset.verdict, {side.verdict for side in sides}) == ("limited", {"ignored"})
    assert headset.rate == pytest.approx(128, abs=0.5)
    assert headset.clock.loss == pytest.approx(0.1, abs=0.02)
    for part in (
        "Profile emotivpro",
        "Used AF3 F7",
        "Counter (a counter)",
        "by time probes",
        "samples are lost",
    ):
        assert part in text_of(findings)


@pytest.mark.parametrize(
    ("fault", "verdict", "words"),
    [
        (Fault("silent"), "not usable", "No samples are arriving"),
        (Fault("killed", 4), "not usable", "has stopped"),
        (Fault("nan"), "not usable", "missing or are not numbers"),
        (Fault("zeros"), "not usable", "The signal is flat"),
        (Fault("flat"), "limited", "without a good signal: AF3 (flat)."),
        (Fault("no_metadata"), "not usable", "does not send its description"),
        (Fault("broken_metadata"), "limited", "describes 1 of 14"),
        (Fault("lying_rate"), "limited", "rate of 64 Hz; the measured 128 Hz"),
        (Fault("zero_rate"), "limited", "rate of 0 Hz; the measured 128 Hz"),
        (Fault("no_probes"), "limited", "does not answer LSL time probes"),
        (Fault("epoch_stamps"), "usable", "not on its LSL clock"),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_each_problem_is_named(fault, verdict, words):
    faulty, sound = findings = examine(Seat(faults=[fault]), Seat())
    assert (faulty.verdict, sound.verdict, sound.problems) == (verdict, "usable", [])
    assert words in text_of(findings)


def test_a_senders_text_cannot_steer_the_terminal():
    assert "\\x1b[2J[red]\\n" in text_of(examine(Seat(name="\x1b[2J[red]\n")))


def test_on_real_lsl_with_a_configuration(lsl_env, tmp_path):
    config = tmp_path / "room.toml"
    config.write_text(
        '[streams]\nexclude = ["sim-02"]\n[[device]]\nmatch = "sim-01"\nchannels = ["Fz", "Cz"]\n'
    )
    simulate = [*NEUROCHORUS, "simulate", "--people=2", "--sender=unlabelled", "--channels=Fz,Cz"]
    with running(simulate, env=lsl_env, stdout=subprocess.PIPE) as sender:
        sender.stdout.readline()
        done = doctor(lsl_env, "--config", config)
    text = " ".join(done.stdout.split())
    for part in ("Used Fz Cz", "sim-02: ignored", "streams.exclude", "128 Hz declared", "Clock by"):
        assert part in text
    assert (done.returncode, done.stderr) == (0, "")


def test_with_no_streams_it_gives_the_likely_causes(lsl_env):
    done = doctor(lsl_env, "--seconds", 2)
    assert done.returncode == 1
    causes = (
        "Firewall",
        "macOS 15",
        "isolation",
        "second adapter",
        "Docker",
        "--lsl-peer",
        "Only this computer",
    )
    for cause in causes:
        assert cause in " ".join(done.stdout.split())
