from tests.helpers import expecting
from tests.interface.record import PARTS, recorded


@expecting(
    "13 years of data say little",
    "Deaths after 2012 need the future population",
    "The chains have not converged",
    "The target time",
)
def test_the_public_interface_is_the_recorded_one():
    found = set().union(*(part() for part in PARTS))
    assert sorted(recorded() - found) == [], "These are gone, and programs may rely on them."
    assert sorted(found - recorded()) == [], (
        "If these are for good: python -m tests.interface.record"
    )
