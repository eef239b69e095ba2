"""Each .txt file here lists what one release offered, and all of that is still offered."""

from pathlib import Path

from tests.compatibility.surface import surface


def test_nothing_that_was_released_is_gone():
    released = {line for path in Path(__file__).parent.glob("*.txt") for line in path.read_text().splitlines()}
    assert released
    assert sorted(released - set(surface())) == []
