"""Opening a saved fit. `storage` reads it, given the classes of all the models."""

import os
from pathlib import Path

from yourcast.fit import Fit
from yourcast.messages import YourcastError
from yourcast.models.average import Average
from yourcast.models.catalogue import MODELS
from yourcast.priors.smooth import Smooth
from yourcast.storage import loading


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file that `Fit.save` wrote, or the output folder of ``yourcast forecast``.

    Nothing in the file is run as code. A fit of over 250 MB is read as its parts are used, so its
    files must stay in place.

    Returns:
        The `Fit`, with the same tables and draws as when it was saved.

    Examples:
        >>> yc.LeeCarter().fit(yc.denmark(age_width=10), to=2030).save("denmark.yourcast")
        >>> yc.load("denmark.yourcast").to
        2030
    """
    if not isinstance(path, str | os.PathLike):
        raise YourcastError(f"load needs the path of a file or folder, not {path!r}.")
    classes: list[type] = [*MODELS.values(), Average, Smooth]
    return Fit(loading.load(Path(path).expanduser(), {cls.__name__: cls for cls in classes}))
