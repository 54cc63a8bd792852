"""Every format. Among those of one kind, the first that recognises a source reads it."""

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

DATABASES = hmd.FORMAT, who.FORMAT, csid.FORMAT
FILE_TYPES = r_objects.FORMAT, excel.FORMAT, parquet.FORMAT, stata.FORMAT, delimited.FORMAT
DOWNLOADS = gbd.FORMAT, hcd.FORMAT, who_portal.FORMAT, wpp.FORMAT, wonder.FORMAT, eurostat.FORMAT
NEIGHBOUR_FILES = geojson.FORMAT, census.FORMAT, numbered.FORMAT, csid.PROXIMITIES
