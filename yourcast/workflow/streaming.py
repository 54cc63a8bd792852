"""Fitting a run part by part, with each part's results put on disk as soon as it is done."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from yourcast.models.base import Model
from yourcast.models.fitting import Outcome, assemble, fit_part
from yourcast.models.parts import Part
from yourcast.parallel import Workers
from yourcast.results.files.streaming import Rows, Spool, rows_of, spool
from yourcast.results.fit import Fit
from yourcast.results.surface import Surface
from yourcast.storage.kept import KeptBlocks, as_bytes, block_names
from yourcast.workflow.run_file import Run

SECONDS_PER_ROW = 3e-6


@dataclass(frozen=True)
class Streamed:
    """The ``fit`` is in the kept ``blocks``, and its table in the ``spools``."""

    fit: Fit
    blocks: Sequence[str]
    spools: Sequence[Spool]
    resumed: int


def stream(run: Run, spool_folder: Path) -> Streamed:
    here = Workers(run.jobs, run.seed, progress=True)
    panel = run.panel()
    started = time.perf_counter()
    model, study = run.model._study(panel, run.through, run.to, skip_failures=True)
    parts = model._parts(study)
    study.blocks.clear()  # Batches of areas are copies, and memory is short in a large run.

    kept = KeptBlocks(run.out.absolute())
    kept.discard_drafts()
    work = _Work(model, run.format, kept, spool_folder.absolute())
    named = dict(zip(block_names(model, run.seed, parts), parts, strict=True))
    old = set(filter(kept.has, named))
    new = {name: part for name, part in named.items() if name not in old}
    if run.scheduler:
        done = work.fit_on(Workers(seed=run.seed, progress=True, scheduler=run.scheduler), new)
    else:
        done = here.run_jobs([partial(work.fit_and_store, *item) for item in new.items()])
    spools = here.run_jobs([partial(work.tabulate_kept, name) for name in old], "Tabulating")

    lost = {name: found for name, found in zip(new, done, strict=True) if type(found) is Outcome}
    outcomes = [lost.get(name) or kept.outcome(name) for name in named]
    return Streamed(
        assemble(model, panel, study, outcomes, time.perf_counter() - started),
        [name for name in named if name not in lost],
        [*spools, *(found for found in done if isinstance(found, Spool))],
        len(old),
    )


@dataclass(frozen=True)
class _Work:
    """The jobs of a run. A part gives a `Spool` or, if all of it failed, the `Outcome`."""

    model: Model
    form: str
    kept: KeptBlocks
    spool_folder: Path

    def fit_and_store(self, name: str, part: Part, workers: Workers) -> Spool | Outcome:
        outcome = fit_part(self.model, part, True, workers)
        if not outcome.surfaces:
            return outcome
        self.kept.keep(name, as_bytes(outcome))
        return spool(
            _rows(self.model, self.form, outcome.surfaces, workers), self.spool_folder / name
        )

    def fit_on(self, cluster: Workers, parts: dict[str, Part]) -> list[Spool | Outcome]:
        names, done = list(parts), dict[int, Spool | Outcome]()
        jobs = [partial(_fit_anywhere, self.model, self.form, part) for part in parts.values()]
        with closing(cluster.finished_jobs(jobs)) as finished:
            for index, found in finished:
                if isinstance(found, Outcome):
                    done[index] = found
                else:
                    self.kept.keep(names[index], found[0])
                    done[index] = spool(found[1], self.spool_folder / names[index])
        return [done[index] for index in range(len(names))]

    def tabulate_kept(self, name: str, workers: Workers) -> Spool:
        rows = _rows(self.model, self.form, self.kept.outcome(name).surfaces, workers)
        return spool(rows, self.spool_folder / name)


def _fit_anywhere(
    model: Model, form: str, part: Part, workers: Workers
) -> tuple[bytes, list[Rows]] | Outcome:
    """The block and its rows, for a machine that has none of our files."""
    outcome = fit_part(model, part, True, workers)
    if not outcome.surfaces:
        return outcome
    return as_bytes(outcome), _rows(model, form, outcome.surfaces, workers)


def _rows(model: Model, form: str, surfaces: Sequence[Surface], workers: Workers) -> list[Rows]:
    is_logarithm = model._formula().is_logarithm
    tasks = [partial(rows_of, surface, form, is_logarithm) for surface in surfaces]
    seconds = SECONDS_PER_ROW * sum(surface.log_rate.size for surface in surfaces)
    return workers.run(tasks, seconds, "Tabulating")
