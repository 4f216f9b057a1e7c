"""Installs examples/plugin as a user would, and finds its measure through the entry point alone."""

import os
import subprocess
import sys

import numpy as np
import pytest

from neurochorus.drivers.simulator import EPOC
from support.analysis import RATE, Report, column, rows, write_edf
from support.data import ROOT

pytestmark = pytest.mark.slow


def test_the_installed_example_measures_a_file(tmp_path):
    # The build backend is in the test extra, so pip needs no network.
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, *offline, "--target", tmp_path / "site", ROOT / "examples" / "plugin"], check=True)

    t = np.arange(12 * RATE) / RATE
    hertz = np.array([10 if label == "O1" else 5 for label in EPOC])[:, None]
    phases = 2 * np.pi * hertz * t + np.arange(len(EPOC))[:, None]
    eeg = 20 * np.sin(phases) + np.random.default_rng(0).normal(0, 0.3, phases.shape)
    write_edf(tmp_path / "ann.edf", eeg)
    write_edf(tmp_path / "bo.edf", eeg[:4], EPOC[:4])
    (tmp_path / "settings.toml").write_text('[hjorth]\nelectrode = "O1"')
    analyze = ["analyze", "ann.edf", "bo.edf", "--config", "settings.toml", "--out", "results"]
    subprocess.run(
        [sys.executable, "-m", "neurochorus.service.cli", *analyze],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        check=True,
    )

    table = tmp_path / "results" / "hjorth.csv"
    assert list(rows(table)[0]) == ["t", "device", "mobility", "complexity"]
    ann = np.array([row["device"] == "ann" for row in rows(table)])
    assert np.nanmedian(column(table, "mobility")[ann]) == pytest.approx(10, abs=0.2)
    assert np.nanmedian(column(table, "complexity")[ann]) == pytest.approx(1, abs=0.1)
    assert (~ann).sum() > 10 and np.isnan(column(table, "mobility")[~ann]).all()  # Bo has no O1
    assert "Hjorth parameters" in Report(tmp_path / "results" / "report.html").sections
