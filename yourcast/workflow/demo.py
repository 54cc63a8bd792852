"""Two forecasts that need no input: one of real data, and one of simulated."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from yourcast.examples.denmark import DENMARK_CREDIT, denmark
from yourcast.examples.simulation import simulate
from yourcast.fit import results_of
from yourcast.models.auto.model import Auto
from yourcast.models.girosi_king.model import GirosiKing
from yourcast.priors.smooth import Smooth
from yourcast.report.contents import Report
from yourcast.report.requests import USUAL, Options
from yourcast.storage.paths import FIT, PAGE, SUMMARY
from yourcast.workflow.folder import Written, output_folder
from yourcast.workflow.forecast import describe_fit, refuse_clashing_plots
from yourcast.workflow.report import write_report

SIMULATED = "SIMULATED DATA: these countries and deaths are made up"
DRAWS = 200
PLOTS = 3
_TABLE = "forecast.csv"
_REPORT = [PAGE, *(f"{n}.csv" for n in (*USUAL, "model_sds"))]


def run_demo(folder: Path) -> Iterator[tuple[str, Written]]:
    """Write each forecast to its own folder, the real one with a report. Yield it and a heading."""
    over_age = [Smooth(age=2, sd=0.3), Smooth(age=1, time=1, sd=0.2), Smooth(time=2, sd=1.0)]
    linked = GirosiKing(
        "year + log(gdp) + where(age >= 30, log(tobacco))",
        [*over_age, Smooth(area=True, time=1, sd=0.1)],
    )
    countries = simulate(areas=10, causes=2, sexes=["male"], seed=1)
    studies = [
        ("denmark", f"Real data, all causes. {DENMARK_CREDIT}", Auto(), denmark(age_width=5), 2040),
        ("simulated", SIMULATED, linked, countries, 2030),
    ]
    with ExitStack() as stack:
        # Both folders are claimed first, so that a clash in either is refused before any fit.
        outs = []
        for name, caption, _, panel, _ in studies:
            names = [_TABLE, SUMMARY, FIT, *(_REPORT if caption != SIMULATED else [])]
            outs.append(stack.enter_context(output_folder(folder / name, "forecast", names)))
            refuse_clashing_plots(panel, PLOTS, outs[-1])
        for out, (_, caption, model, panel, to) in zip(outs, studies, strict=True):
            fit = model.fit(panel, to=to)
            fit.export(out / _TABLE)
            summary = describe_fit(fit, out, PLOTS, caption)
            fit.save(out / FIT)
            if caption != SIMULATED:
                report = Report(results_of(fit), Options(draws=DRAWS))
                out.credit(write_report(report, out.scratch, caption=caption), "report")
            out.publish()
            yield caption, out.written(summary)
