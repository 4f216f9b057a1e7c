import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from support.analysis import RATE, Report, audience, column, rows, write_edf
from support.data import ROOT

pytestmark = pytest.mark.slow

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FOLDERS = ("dsp", "drivers", "service", "dashboard")


def text_of(page):
    return page.read_text("utf-8")


def anchors(page):
    """As a repository's viewer makes them. The strict build checks the site's."""
    headings = re.findall(r"^#+ (.+)$", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def python_in(page):
    return re.findall(r"```python\n(.*?)```", text_of(DOCS / page), re.DOTALL)


def python(*arguments, cwd=ROOT):
    """In a process of its own, since a measure stays registered."""
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_and_named_source_file_exists(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    paths = re.findall(rf"`((?:{'|'.join(FOLDERS)}|tests|docs|examples)/[\w./-]*)`", text_of(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    names = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [name for name in names if name not in text_of(PAGES[0])] == []


def test_the_site_builds_strictly_and_loads_nothing_from_elsewhere(tmp_path):
    python("-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path)
    for page in PAGES[1:]:
        built = text_of(tmp_path / page.relative_to(DOCS).with_suffix(".html"))
        assert re.findall(r'<(?:link|script|img)\b[^>]*(?:href|src)="(?:https?:)?//[^"]*', built) == []


def test_the_generated_reference_is_current():
    python(DOCS / "generate.py", "--check")


def test_the_table_of_stored_formats_has_each_one_at_its_version():
    source = "".join(map(text_of, (ROOT / "service").rglob("*.py")))
    declared = dict(re.findall(r'StoredFormat\(\s*"([\w-]+)",\s*(\d+)', source))
    table = re.findall(r"^\|.*?\|(.*`neurochorus-.*)\| (\d+) \|$", text_of(DOCS / "development.md"), re.M)
    listed = {name: version for names, version in table for name in re.findall("`(.+?)`", names)}
    assert declared and listed == declared


@pytest.fixture
def eeg(tmp_path):
    """The signal of ann.edf."""
    signal = audience(1, 15)[0]
    write_edf(tmp_path / "ann.edf", signal)
    return signal


def analyze(folder, *options):
    python("-m", "neurochorus.service.cli", "analyze", "ann.edf", "--out", "results", *options, cwd=folder)
    return folder / "results"


def test_the_recipes_for_a_plugin_give_a_table_and_a_chapter(tmp_path, eeg):
    (tmp_path / "rms.py").write_text(python_in("development.md")[0])
    (tmp_path / "loud.py").write_text(python_in("how-to/plugins.md")[0])
    results = analyze(tmp_path, "--plugin", "rms.py", "--plugin", "loud.py")
    assert list(rows(results / "rms.csv")[0]) == ["t", "device", "rms"]
    size = np.median(eeg.reshape(len(eeg), -1, RATE).var(axis=2).mean(axis=0) ** 0.5)
    assert np.nanmedian(column(results / "rms.csv", "rms")) == pytest.approx(size, rel=0.2)
    assert 0 < np.nanmean(column(results / "loud.csv", "loud")) < 50
    assert {"Rms", "Loud"} <= set(Report(results / "report.html").sections)


def test_the_recipe_for_a_built_in_measure_gives_a_table_and_a_chapter(tmp_path, eeg):
    # A copy of the package, which Python finds before the installed one, gets the recipe's two edits.
    package = tmp_path / "neurochorus"
    shutil.copytree(ROOT / "service", package / "service")
    (package / "__init__.py").touch()
    (package / "service" / "measures" / "swing.py").write_text(python_in("development.md")[1])
    for folder in set(FOLDERS) - {"service"}:
        (package / folder).symlink_to(ROOT / folder)
    registry = package / "service" / "measures" / "registry.py"
    added = "from neurochorus.service.measures.swing import Swing\nBUILT_IN = (Swing, "
    registry.write_text(text_of(registry).replace("BUILT_IN = (", added), "utf-8")

    results = analyze(tmp_path, "--baseline", "3")
    assert list(rows(results / "swing.csv")[0]) == ["t", "device", "swing", "change"]
    swing = np.median(np.ptp(eeg.reshape(len(eeg), -1, RATE), axis=2).mean(axis=0))
    assert np.nanmedian(column(results / "swing.csv", "swing")) == pytest.approx(swing, rel=0.2)
    assert np.isfinite(column(results / "swing.csv", "change")).any()
    assert "Swing" in Report(results / "report.html").sections


def test_the_simulated_room_runs_as_shown():
    (example,) = python_in("how-to/simulate.md")
    exec(example, made := {})
    assert made["truth"] == 0
    assert {"isc", "lzc", "status"} <= {message["kind"] for message in made["messages"]}
