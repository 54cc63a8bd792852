"""What a report is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

from yourcast import settings
from yourcast.data.labels import LABELS
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.joint import Causes
from yourcast.results.tables.standardised_rates import Standard


@dataclass(frozen=True)
class Options:
    """The flags of ``yourcast report``, which mean what the arguments of `Fit`'s methods do."""

    close: str | None = None
    standard: Standard | None = None
    coherent: bool = False
    sum_causes: bool = False
    draws: int | None = None
    seed: int = 0
    coherent_over: Sequence[str] = ()
    exposure: Source | Panel | None = None
    tables: Sequence[str] = ()
    jobs: int | None = None

    def __post_init__(self) -> None:
        words = [word.strip() for text in self.coherent_over for word in text.split(",")]
        labels = {settings.choice("--coherent-over", word, LABELS) for word in words}
        coherent = self.coherent or "cause" in labels
        settings.assign(self, coherent=coherent, coherent_over=sorted(labels - {"cause"}))

    @property
    def adding_up(self) -> Causes:
        """As the argument ``coherent`` of `Fit`'s methods."""
        if not self.coherent_over:
            return self.coherent
        return [*self.coherent_over, *["cause"] * self.coherent]
