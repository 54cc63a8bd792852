"""Real data shipped with the package."""

from importlib.resources import as_file, files

from yourcast import settings
from yourcast.panel import Panel
from yourcast.readers.reading import read

DENMARK_CREDIT = "Source: Statistics Denmark"


def denmark(age_width: int = 1) -> Panel:
    """Deaths from all causes in Denmark, 1974 to 2012, by sex and age up to 99 and over.

    ``age_width=5`` gives five-year groups. The source is Statistics Denmark.

    Returns:
        A `Panel` of deaths and exposure.

    Examples:
        >>> yc.denmark(age_width=25).ages
        (0, 25, 50, 75)
    """
    width = settings.whole("age_width", age_width, least=1)
    with as_file(files("yourcast.examples") / "denmark.csv.gz") as path:
        return read(path).regroup(width)
