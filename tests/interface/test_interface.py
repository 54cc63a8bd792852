from tests.interface.record import PARTS, lines, recorded


def test_the_public_interface_is_the_recorded_one():
    found = set().union(*map(lines, PARTS))
    assert sorted(recorded() - found) == [], "These are gone, and programs may rely on them."
    assert sorted(found - recorded()) == [], (
        "If these are for good: python -m tests.interface.record"
    )
