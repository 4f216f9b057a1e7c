"""Runs the worked study of docs/how-to/study.md as it stands there."""

import re
import shlex

import numpy as np
import pytest

from support.analysis import Report, column
from support.data import ROOT
from support.study import run

pytestmark = pytest.mark.slow

PAGE = (ROOT / "docs" / "how-to" / "study.md").read_text("utf-8")
WORKED = PAGE.split("## A worked study")[1].split("\n## ")[0]


def words(text):
    """Figures may differ in the last digit between machines."""
    return re.sub(r"\d\.\d+", "#", text).split()


def test_the_worked_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script, from_python = re.findall(r"```python\n(.*?)```", WORKED, re.S)
    exec(script, {})
    (session,) = re.findall(r"```console\n(.*?)```", WORKED, re.S)
    steps = re.findall(r"\$ neurochorus (.*)\n([^$]*)", session)
    assert [command.split()[0] for command, _ in steps] == ["compare", "train", "analyze"]
    for command, shown in steps:
        result = run(*shlex.split(command))
        assert result.code == 0, result.err
        for part in shown.split("..."):
            assert " ".join(words(part)) in " ".join(words(result.out))

    lower = re.search(r"Lower: ([^.]*)\.", Report(tmp_path / "contrast" / "report.html").text)[1]
    assert {"isc", "alpha"} <= set(lower.split(", "))
    assert "AUC" in Report(tmp_path / "classifier" / "report.html").text
    t, probability = (column(tmp_path / "ninth" / "state.csv", name) for name in ("t", "probability"))
    assert np.nanmean(probability[t < 40]) < 0.3 and np.nanmean(probability[t > 45]) > 0.7

    exec(from_python, made := {})
    assert made["rows"][-1]["feature"] == "isc"
