import pytest

from support.study import calm_then_busy

MARKERS = [
    (1, "Event/Routine"),
    (16, "Event/Routine/Checklist"),
    (31, "Event/Alarm/Fire, Item/Engine"),
    (47, "End"),
]


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Seven people, calm from 1 to 31 s and busy from there to 62 s."""
    return calm_then_busy(tmp_path_factory.mktemp("study"), markers=MARKERS)
