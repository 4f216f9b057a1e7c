"""What pyproject.toml declares."""

import tomllib

from packaging.requirements import Requirement

from support.data import ROOT


def declared(extra=None):
    """The requirements of the product, or of one extra, that hold on this computer."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = project["optional-dependencies"][extra] if extra else project["dependencies"]
    return [each for each in map(Requirement, lines) if not each.marker or each.marker.evaluate()]
