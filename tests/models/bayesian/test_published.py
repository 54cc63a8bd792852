"""The Bayesian family against R bamp's runs and the papers' tables."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import SHARED, needs_shared
from yourcast.evaluation.result import dawid_sebastiani

pytestmark = needs_shared


def germany(query):
    return yc.Panel(pd.read_csv(SHARED / "data/apc/germany_cancer_1999_2016.csv").query(query))


@pytest.mark.parametrize(("data", "walk"), [("example", "rw1"), ("de_lung_male", "rw2")])
def test_bamp(data, walk):
    model = yc.BayesAPC(age=walk, period=walk, cohort=walk, likelihood="binomial")
    if data == "example":
        model = replace(model, periods_per_age_group=5)
        panel, window = yc.read(SHARED / "data/apc/bamp_example.csv"), {"to": 13}
    else:
        panel = germany("sex == 'male' and cause == 'lung' and 30 <= age <= 80")
        window = {"through": 2010}
    reference, runs = (
        pd.read_csv(SHARED / f"reference/apc/bamp_{name}.csv").query(
            "data == @data and prior == @walk", local_dict={"data": data, "walk": walk}
        )
        for name in ("rates", "runs")
    )
    for rates, prefix, projected in [("smooth", "smooth", 0), ("realised", "rate", 1)]:
        fit = replace(model, rates=rates).fit(panel, **window)
        rows = (reference["projected"] == projected).to_numpy()
        ours = np.quantile(fit.draws(4000)[rows], [0.05, 0.5, 0.95], axis=1)
        theirs = np.log(reference[[f"{prefix}_q{q}" for q in ("05", "50", "95")]][rows]).T.values
        width = theirs[2] - theirs[0]
        assert (np.abs(ours[1] - theirs[1]) < 0.25 * width / 3.29).all()
        np.testing.assert_allclose(ours[2] - ours[0], width, rtol=0.15)
    assert fit.criteria["dic"][0] == pytest.approx(runs["DIC"].mean(), abs=1.5)
    assert fit.criteria["effective_parameters"][0] == pytest.approx(runs["pD"].mean(), abs=1)


def test_behrens_table_6():
    published = json.loads((SHARED / "reference/lee_carter/behrens_published.json").read_text())
    panel = germany("sex == 'female' and cause == 'lung'")
    model = yc.BayesLeeCarter(rates="realised")
    cells = model.fit(panel, through=2010).forecast().query("age >= 30")
    scores = dawid_sebastiani(
        cells["deaths"], np.log(cells["expected_deaths"]), cells["log_rate_sd"]
    )
    expected = [published["table6_female_lung"]["rw2"][key] for key in ("mdss_in", "mdss_out")]
    assert scores.groupby(cells["year"] > 2010).mean().tolist() == pytest.approx(expected, abs=0.2)


def test_the_series_on_which_the_thesis_did_not_converge():
    panel = germany("sex == 'female' and cause == 'lung_plus_stomach'")
    cells = yc.BayesLeeCarter().fit(panel, to=2016).forecast()
    assert cells["deaths"].between(cells["deaths_lower_95"], cells["deaths_upper_95"]).mean() > 0.95


def test_sweden_from_its_neighbours():
    study = runpy.run_path(str(Path(__file__).parents[3] / "examples/scandinavia.py"))
    cells = study["five_year_cells"](SHARED / "data/scandinavia_female.csv.gz")
    score, squared_error, _ = study["scores"]("correlated", cells, "SWE", 1900)
    assert score == pytest.approx(15.4, abs=0.5)
    assert squared_error < 1.5 * 9.04e6
