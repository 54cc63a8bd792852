"""Targets for summary measures, estimated from related data (Girosi and King 2008, 7.6.2)."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from yourcast.arrays import Floats
from yourcast.fit import Fit, results_of
from yourcast.inference.matrices.block_matrix import NO_EDGES
from yourcast.messages import YourcastError
from yourcast.panel import data_of
from yourcast.priors.measures import Measure
from yourcast.settings import FrozenMap, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Targets(FrozenMap[str, float]):
    """The mean of each measure in a fit, ready to give to `calibrate`."""

    def __init__(self, terms: Mapping[str, Sequence[Floats]]) -> None:
        super().__init__({n: float(np.mean([*map(np.mean, own)])) for n, own in terms.items()})
        self._terms = terms

    def __repr__(self) -> str:
        return f"<Targets: {', '.join(f'{name} {value:.3g}' for name, value in self.items())}>"

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Histograms of the differences that each target is the mean of.

        Returns:
            The figure.

        Examples:
            >>> targets = yc.estimate_targets(yc.LeeCarter().fit(yc.denmark(age_width=10)))
            >>> targets.plot().savefig("targets.png")
        """
        from yourcast.plots.priors import draw_histograms

        terms = {name: np.concatenate(self._terms[name]) for name in self}
        return draw_histograms(terms, self, figure)


def estimate_targets(fit: Fit, measures: Sequence[str] = ("age", "time", "age_time")) -> Targets:
    """Measure a fit's smoothed log rates over its fitted years, with each population counting once.

    The model matters little, as long as its fits look reasonable. The book uses a single prior,
    ``Smooth(age=2, sd=0.3)``. The measures over areas need a panel with neighbours.

    Returns:
        A mapping from each measure to its value, to pass to `calibrate`. It also has ``plot``.

    Examples:
        >>> targets = yc.estimate_targets(yc.LeeCarter().fit(yc.denmark(age_width=10)))
        >>> list(targets)
        ['age', 'time', 'age_time']
    """
    parsed = [Measure.parse(name) for name in listed(measures)]
    if any(measure.function or measure.name == "sd" for measure in parsed):
        raise YourcastError(
            "Only measures of differences can be estimated from a fit.\n"
            "Work out others from fit.forecast()."
        )
    table = fit.forecast().query("year <= @fit.through")
    graph = data_of(results_of(fit).panel).graph
    terms: dict[str, list[Floats]] = {measure.label: [] for measure in parsed}
    for _, rows in table.groupby(["sex", "cause"]):
        series = rows.set_index(["area", "age", "year"])["log_rate"]
        areas, ages, years = (np.unique(rows[name]) for name in series.index.names)
        cube = series.reindex(series.index.from_product([areas, ages, years])).to_numpy()
        cube = cube.reshape(len(areas), len(ages), len(years))
        edges = graph.among(areas.tolist()).edges if graph else NO_EDGES
        for measure in parsed:
            known = (values[~np.isnan(values)] for values in measure.terms(cube, ages, edges))
            terms[measure.label] += [values for values in known if len(values)]
    return Targets(terms)
