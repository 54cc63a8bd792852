"""Every format. Among those of one kind, the first that recognises a source reads it."""

from yourcast.readers.format import Format
from yourcast.readers.formats import (
    csid,
    delimited,
    eurostat,
    excel,
    hmd,
    parquet,
    r_objects,
    who,
    wonder,
)

FORMATS: tuple[Format, ...] = (
    hmd.FORMAT,
    who.FORMAT,
    csid.FORMAT,
    csid.PROXIMITIES,
    r_objects.FORMAT,
    excel.FORMAT,
    parquet.FORMAT,
    delimited.FORMAT,
    wonder.FORMAT,
    eurostat.FORMAT,
)
