"""Limits on size, far above real use, so that a slip is refused before it fills the memory."""

from yourcast.messages import YourcastError

OLDEST_AGE = 150
LONGEST_SPAN = 1000
LONGEST_GAP = 100
# Above any rate per person-year under this age, but ordinary for one per 1,000 or 100,000.
OLD_AGE, HIGHEST_RATE = 95, 1.5
MOST_BYTES = 2_000_000_000
MOST_COLUMNS = 2000
MOST_ROWS = 100_000_000
MOST_SHEET_CELLS = 50_000_000
MOST_GRID_CELLS = 200_000_000
# Real tables pack to a twentieth at best. Small files are let off, since they can do no harm.
MOST_EXPANSION = 200
HARMLESS_BYTES = 50_000_000


def unpacked_limit(packed: int) -> int:
    return min(MOST_BYTES, max(HARMLESS_BYTES, MOST_EXPANSION * packed))


def refuse_above(limit: int, size: int, name: str, unit: str) -> None:
    if size > limit:
        raise YourcastError(
            f"{name} is too large: it has more than {limit:,} {unit}.\n"
            "Check that it is the right file, and remove what is not needed or split it."
        )


# No publisher hides all counts up to a higher number.
HIGHEST_THRESHOLD = 20
