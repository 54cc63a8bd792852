"""The report as one HTML page that needs no other file."""

import base64
import hashlib
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from yourcast.data.labels import LABELS, UNLABELLED, describe
from yourcast.messages import counted, merge
from yourcast.report import overview
from yourcast.report.atlas import atlas
from yourcast.report.charts import packed
from yourcast.report.contents import Report
from yourcast.report.gallery import pictures
from yourcast.report.requests import RATES


def render(report: Report, version: str, run_file: str = "", caption: str = "") -> str:
    """``run_file`` is the text of the run's settings. ``caption`` says whose the data are."""
    fit, context, largest = report.fit, report.context, overview.by_deaths(report)
    populations = sorted(largest)
    values = [{labels[position] for labels in populations} for position in range(len(LABELS))]
    varying = [position for position, found in enumerate(values) if len(found) > 1]
    title = ", ".join(min(found) for found in values if len(found) == 1 and found != {UNLABELLED})
    # First, since drawing them may add a note.
    figures, mapped = pictures(report, largest), atlas(report, populations)
    notes = merge([*fit.notes, *report.notes])
    script = _asset("page.js") + (_asset("atlas.js") if mapped else "")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted}
    return environment.from_string(_asset("page.html")).render(
        title=title,
        caption=caption,
        version=version,
        fit=fit,
        facts={name: text for name, text in fit.facts.items() if text},
        run_file=run_file,
        options=report.options,
        standard=report.yearly.get(RATES),
        draws=context.sampling.draws,
        fitted=len(context.populations),
        warnings=[note for note in notes if note.serious],
        notes=[note for note in notes if not note.serious],
        failures=[(describe(*row[:3]), row[3]) for row in fit.failures],
        labels={position: LABELS[position] for position in varying or [0]},
        populations=[(p, describe(*p), packed(report.charts[p])) for p in populations],
        first=largest[0] if largest else None,
        columns=overview.columns(report),
        tables={name: report.meanings[name] for name in report.tables},
        pictures=figures,
        atlas=mapped,
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files("yourcast.report") / name).read_text(encoding="utf-8")
