"""Fitting a run part by part, with each part's results put on disk as soon as it is done."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from yourcast.models.base import fitter_of, screen_of, study_of
from yourcast.models.fitting import Fitter, assemble, fit_part
from yourcast.models.parts import Part
from yourcast.parallel import Workers
from yourcast.results.fit_results import FitResults, PartResults
from yourcast.results.surface import Surface
from yourcast.storage.kept import KeptBlocks, as_bytes, block_names
from yourcast.storage.spooling import EncodedRows, Spool, rows_of, spool
from yourcast.workflow.run_file import Run

SECONDS_PER_ROW = 3e-6


@dataclass(frozen=True)
class Streamed:
    """The ``fit`` is in the kept ``blocks``, and its table in the ``spools``."""

    fit: FitResults
    blocks: Sequence[str]
    spools: Sequence[Spool]
    resumed: int


def stream(run: Run, spool_folder: Path) -> Streamed:
    here = Workers(run.jobs, run.seed, progress=True)
    panel = run.panel()
    started = time.perf_counter()
    model, study = study_of(run.model, panel, run.through, run.to, skip_failures=True)
    study, findings = screen_of(model)(study)
    fitter = fitter_of(model)
    parts = fitter.parts(study)
    study.blocks.clear()  # Batches of areas are copies, and memory is short in a large run.

    kept = KeptBlocks(run.out.absolute())
    kept.discard_drafts()
    work = _Work(fitter, run.format, kept, spool_folder.absolute())
    shared = model, run.seed, study.through, study.to, study.graph, study.totals
    grids = [[block.grid for block in part.study.blocks] for part in parts]
    named = dict(zip(block_names(shared, grids), parts, strict=True))
    old = set(filter(kept.has, named))
    new = {name: part for name, part in named.items() if name not in old}
    if run.scheduler:
        done = work.fit_on(Workers(seed=run.seed, progress=True, scheduler=run.scheduler), new)
    else:
        done = here.run_jobs([partial(work.fit_and_store, *item) for item in new.items()])
    spools = here.run_jobs([partial(work.tabulate_kept, name) for name in old], "Tabulating")

    lost = {
        name: found for name, found in zip(new, done, strict=True) if type(found) is PartResults
    }
    outcomes = [lost.get(name) or kept.outcome(name) for name in named]
    return Streamed(
        assemble(fitter, panel, study, findings, outcomes, time.perf_counter() - started),
        [name for name in named if name not in lost],
        [*spools, *(found for found in done if isinstance(found, Spool))],
        len(old),
    )


@dataclass(frozen=True)
class _Work:
    """The jobs of a run. A part gives a `Spool` or, if all of it failed, the `PartResults`."""

    fitter: Fitter
    form: str
    kept: KeptBlocks
    spool_folder: Path

    def fit_and_store(self, name: str, part: Part, workers: Workers) -> Spool | PartResults:
        outcome = fit_part(self.fitter, part, True, workers)
        if not outcome.surfaces:
            return outcome
        self.kept.keep(name, as_bytes(outcome))
        rows = _rows(self.fitter, self.form, outcome.surfaces, workers)
        return spool(rows, self.spool_folder / name)

    def fit_on(self, cluster: Workers, parts: dict[str, Part]) -> list[Spool | PartResults]:
        names, done = list(parts), dict[int, Spool | PartResults]()
        jobs = [partial(_fit_anywhere, self.fitter, self.form, part) for part in parts.values()]
        with closing(cluster.finished_jobs(jobs)) as finished:
            for index, found in finished:
                if isinstance(found, PartResults):
                    done[index] = found
                else:
                    self.kept.keep(names[index], found[0])
                    done[index] = spool(found[1], self.spool_folder / names[index])
        return [done[index] for index in range(len(names))]

    def tabulate_kept(self, name: str, workers: Workers) -> Spool:
        rows = _rows(self.fitter, self.form, self.kept.outcome(name).surfaces, workers)
        return spool(rows, self.spool_folder / name)


def _fit_anywhere(
    fitter: Fitter, form: str, part: Part, workers: Workers
) -> tuple[bytes, list[EncodedRows]] | PartResults:
    """The block and its rows, for a machine that has none of our files."""
    outcome = fit_part(fitter, part, True, workers)
    if not outcome.surfaces:
        return outcome
    return as_bytes(outcome), _rows(fitter, form, outcome.surfaces, workers)


def _rows(
    fitter: Fitter, form: str, surfaces: Sequence[Surface], workers: Workers
) -> list[EncodedRows]:
    is_logarithm = fitter.formula().is_logarithm
    tasks = [partial(rows_of, surface, form, is_logarithm) for surface in surfaces]
    seconds = SECONDS_PER_ROW * sum(surface.log_rate.size for surface in surfaces)
    return workers.run(tasks, seconds, "Tabulating")
