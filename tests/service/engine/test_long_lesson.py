import pytest

from support.long_lesson import sit_through

pytestmark = pytest.mark.slow


def test_30_people_with_every_fault_are_all_back_at_the_end_and_memory_is_flat():
    """``./run bench hour`` does the same for an hour."""
    more_bytes, more_objects = sit_through(720, 150)
    assert more_bytes < 25e6
    assert more_objects < 20_000
