"""The engine's failures, as messages that name the place and a remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from yourcast.data.grid import Grid
from yourcast.inference.laplace import NoMode, Unconverged
from yourcast.inference.regressions.gaussian import IllConditioned, Improper
from yourcast.messages import YourcastError, counted, listing
from yourcast.models.girosi_king.problem import Problem


@contextmanager
def explained(problem: Problem) -> Iterator[None]:
    grid = problem.block.grid
    try:
        yield
    except Improper as failure:
        raise _improper(problem, failure.area, failure.age) from None
    except NoMode as failure:
        raise _failed(
            grid,
            "did not converge.\nDrop a term that so few deaths cannot support, strengthen the "
            "priors, or fit log rates instead.",
            failure.cells.any(axis=-1),
        ) from None
    except Unconverged:
        raise _failed(
            grid,
            "did not converge.\nNarrow the hyperpriors with sigma_sd and sd_sd, or use the "
            "conditional estimator.",
        ) from None
    except (IllConditioned, np.linalg.LinAlgError):
        raise _failed(
            grid,
            "cannot be solved accurately: the priors and the data differ too much in strength.\n"
            "Bring the most extreme sd nearer to 1, or drop a term that nearly repeats another.",
        ) from None


def _improper(problem: Problem, area: int, age: int) -> YourcastError:
    grid, observations = problem.block.grid, problem.regression(problem.design).observations
    seen = counted(observations[area, age], "observation")
    terms = counted(problem.design.active[area, age].sum(), "coefficient")
    if not problem.priors:
        return YourcastError(
            f"The posterior is not proper: {grid.describe(area, age)} has {seen}, and with no "
            f"priors they do not determine all of its {terms}.\nDrop a term that does not vary "
            "over the observed years, remove those rows, or use a model with priors.",
            kind="improper",
            places=[grid.describe(area, age)],
        )
    if not observations[area].any():
        return YourcastError(
            f"The posterior is not proper: {grid.describe(area)} has no observations, and no "
            "prior ties its level to an area that has.\nGive it a neighbour with data and add "
            "a prior on levels, such as Smooth(area=True, sd=0.3), or remove its rows.",
            kind="no observations",
            places=[grid.describe(area)],
        )
    return YourcastError(
        f"The posterior is not proper: {grid.describe(area, age)} has {seen}, and neither "
        f"data nor priors determine all of its {terms}.\nDrop a term that does not vary over "
        "the observed years, or add a prior that ties ages together, such as "
        "Smooth(age=1, sd=0.3), or that holds trends, such as Smooth(time=1, sd=1).",
        kind="improper",
        places=[grid.describe(area, age)],
    )


def _failed(grid: Grid, words: str, sections: ArrayLike | None = None) -> YourcastError:
    marked = grid.present if sections is None else np.asarray(sections)
    names = listing(grid.places(marked.any(axis=1) if sections is None else marked), "; ", most=3)
    places = grid.places(marked.any(axis=1))
    return YourcastError(f"The fit of {names} {words}", kind="not converged", places=places)
