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
    pc_axis,
    r_objects,
    stata,
    who,
    who_portal,
    wonder,
    wpp,
)
from yourcast.readers.neighbours import census, maps, numbered

DATABASES = hmd.FORMAT, who.FORMAT, csid.FORMAT
FILE_TYPES = tuple(kind.FORMAT for kind in (r_objects, excel, parquet, stata, pc_axis, delimited))
DOWNLOADS = gbd.FORMAT, hcd.FORMAT, who_portal.FORMAT, wpp.FORMAT, wonder.FORMAT, eurostat.FORMAT
NEIGHBOUR_FILES = maps.FORMAT, census.FORMAT, numbered.FORMAT, csid.PROXIMITIES
