"""The full list of a run's warnings and notes, of which a summary shows only the first places."""

from collections.abc import Iterable

import pandas as pd

from yourcast.messages import MOST_PLACES_SHOWN, Note, merge
from yourcast.storage.csv_file import write_csv
from yourcast.workflow.folder import OutputFolder


def write_warnings(notes: Iterable[Note], out: OutputFolder) -> str:
    """Write the list if there is call for one, and give the sentence that ends the summary."""
    notes = sorted(merge(notes), key=lambda note: not note.serious)
    if not any(note.serious or len(note.places) > MOST_PLACES_SHOWN for note in notes):
        return ""
    rows = [
        ("warning" if note.serious else "note", note.text, place)
        for note in notes
        for place in note.places or [""]
    ]
    name = out.free_name(["warnings"], ".csv")
    write_csv(pd.DataFrame(rows, columns=["level", "message", "place"]), out / name)
    return f"\n\n{name} lists every warning and note, with all of its places."
