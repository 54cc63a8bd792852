"""Two forecasts that need no input: one of real data, and one of simulated."""

from collections.abc import Iterator
from pathlib import Path

from yourcast.examples.denmark import DENMARK_CREDIT, denmark
from yourcast.examples.simulation import simulate
from yourcast.fit import results_of
from yourcast.models.auto.model import Auto
from yourcast.models.girosi_king.model import GirosiKing
from yourcast.priors.smooth import Smooth
from yourcast.report.contents import Options, Report
from yourcast.workflow.folder import Written, output_folder
from yourcast.workflow.forecast import write_results
from yourcast.workflow.report import write_report

SIMULATED = "SIMULATED DATA: these countries and deaths are made up"
DRAWS = 200


def run_demo(out: Path) -> Iterator[tuple[str, Written]]:
    """Write each forecast to its own folder, the real one with a report. Yield it and a heading."""
    over_age = [Smooth(age=2, sd=0.3), Smooth(age=1, time=1, sd=0.2), Smooth(time=2, sd=1.0)]
    linked = GirosiKing(
        "year + log(gdp) + where(age >= 30, log(tobacco))",
        [*over_age, Smooth(area=True, time=1, sd=0.1)],
    )
    studies = [
        ("denmark", f"Real data, all causes. {DENMARK_CREDIT}", Auto(), denmark(age_width=5), 2040),
        (
            "simulated",
            SIMULATED,
            linked,
            simulate(areas=10, causes=2, sexes=["male"], seed=1),
            2030,
        ),
    ]
    for name, caption, model, panel, to in studies:
        fit = model.fit(panel, to=to)
        with output_folder(out / name) as scratch:
            files = write_results(fit, scratch, plots=3, caption=caption)
            if caption != SIMULATED:
                files += write_report(
                    Report(results_of(fit), Options(draws=DRAWS)), scratch, caption=caption
                )
        yield caption, Written(fit.summary(), out / name, files)
