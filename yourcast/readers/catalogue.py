"""Every format. Among those of one kind, the first that recognises a source reads it."""

from yourcast.readers.format import Format
from yourcast.readers.formats import (
    csid,
    delimited,
    eurostat,
    excel,
    gbd,
    hcd,
    hmd,
    parquet,
    r_objects,
    stata,
    who,
    who_portal,
    wonder,
    wpp,
)
from yourcast.readers.neighbours import census, geojson, numbered

FORMATS: tuple[Format, ...] = (
    hmd.FORMAT,
    who.FORMAT,
    csid.FORMAT,
    geojson.FORMAT,
    census.FORMAT,
    numbered.FORMAT,
    csid.PROXIMITIES,
    r_objects.FORMAT,
    excel.FORMAT,
    parquet.FORMAT,
    stata.FORMAT,
    delimited.FORMAT,
    gbd.FORMAT,
    hcd.FORMAT,
    who_portal.FORMAT,
    wpp.FORMAT,
    wonder.FORMAT,
    eurostat.FORMAT,
)
