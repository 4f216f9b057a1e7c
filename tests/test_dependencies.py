import re
import subprocess
import sys
from importlib.metadata import metadata, packages_distributions

import pytest
from packaging.utils import canonicalize_name

from support.data import ROOT
from support.dependencies import declared

NEVER_IMPORTED = {
    "plotly",  # the report takes its plotly.min.js
    "pymatreader",  # MNE needs it for EEGLAB files in MATLAB's newer format
}


def names(requirements):
    return {canonicalize_name(each.name) for each in requirements}


def imported():
    """The distributions that the product imports from."""
    files = [
        path for name in ("dsp", "drivers", "service", "dashboard") for path in (ROOT / name).rglob("*.py")
    ]
    statement = re.compile(r"^ *(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?(?: *#.*)?$)", re.M)
    modules = {"".join(found) for path in files for found in statement.findall(path.read_text("utf-8"))}
    owners = packages_distributions()
    outside = modules - sys.stdlib_module_names - {"neurochorus"}
    return {canonicalize_name(owners.get(module, [module])[0]) for module in outside}


def test_what_is_imported_is_declared_and_what_is_declared_is_used():
    extras = set(metadata("neurochorus").get_all("Provides-Extra")) - {"test"}
    assert names(each for extra in (None, *extras) for each in declared(extra)) == imported() | NEVER_IMPORTED


@pytest.mark.slow
def test_an_intel_mac_is_given_versions_that_have_wheels():
    def resolved(*options):
        command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", ROOT / "pyproject.toml", *options]
        command += ["--python-platform", "x86_64-apple-darwin", "--python-version", "3.11"]
        pins = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        return re.findall(r"^(?:llvmlite|argon2-cffi-bindings)==\S+", pins, re.M)

    assert len(usual := resolved()) == 2 and usual == resolved("--only-binary", ":all:")
