from pathlib import Path

import pytest

import yourcast as yc
from tests.helpers import small_panel
from yourcast.design.formula import parse_formula


def joined(operator, count):
    return operator.join(f"x{k}" for k in range(count))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (joined("*", 25), "500 terms"),
        (joined("+", 501), "500 terms"),
        (":".join([f"({joined('+', 9)})"] * 9), "500 terms"),
        (f"({joined('+', 40)})**2", "500 terms"),
        ("(a + b)**40", "200,000 products"),
        ("a^(99999999999)", "200,000 products"),
        ("year + " * 3000 + "gdp", "20,000 characters"),
        ("(" * 101 + "year" + ")" * 101, "100 deep"),
        ("I(" + "-" * 150 + "year)", "100 deep"),
        ("I(" + "-" * 15_000 + "year)", "100 deep"),
        ("I(" + "year+" * 3000 + "1)", "100 deep"),
        ("(a - a) / b", "a term is missing"),
    ],
    ids=lambda text: text[:20],
)
def test_a_formula_beyond_the_limits_is_refused(formula, message):
    with pytest.raises(yc.YourcastError, match=message):
        parse_formula(formula)


def test_large_formulas_within_the_limits_are_read():
    sizes = {joined("*", 8): 255, joined("+", 500): 500, f"({joined('+', 10)})**3": 175}
    assert {text: len(parse_formula(text).terms) for text in sizes} == sizes
    fit = yc.LeastSquares("abs(" * 99 + "year" + ")" * 99).fit(small_panel(areas=1, missing=0))
    assert fit.forecast()["log_rate"].notna().all()


def test_too_many_draws_are_refused():
    fit = yc.RandomWalk().fit(small_panel(areas=1, missing=0))
    for method in (fit.life_table, fit.life_expectancy, fit.standardised_rates, fit.total_deaths):
        for draws in (1_000_001, 1e9, 10**400):
            with pytest.raises(yc.YourcastError, match="at most 1,000,000"):
                method(draws=draws)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data = " + "[" * 3000 + "]" * 3000, "20 deep"),
        ("a = " + "{a = " * 3000, "20 deep"),
        ("a." * 100_000 + "a = 1", "20 deep"),
        ("a = " + '[ "]", # ]\n' * 3000, "20 deep"),
        ("#" * 5_000_001, "5,000,000 bytes"),
        ("seed = " + "9" * 400, "300 digits"),
        ("seed = " + "9" * 5000, "not valid TOML"),
        ("data = 'd.csv'\nmodel = 'gibbs'\nwarmup = 1e9", "warmup can be at most 1,000,000"),
        ("data = 'd.csv'\nmodel = 'bayes-apc'\nchains = 5000", "chains can be at most 1,000"),
        ('out = "a\\u0000"', "control character"),
        (f"data = '{'[.' * 30}' # {'[.' * 30}", "Cannot read [.[."),
    ],
    ids=lambda text: text[:20],
)
def test_a_run_file_beyond_the_limits_is_refused(command, text, message):
    Path("run.toml").write_text(text)
    assert message in command("forecast", "--config", "run.toml").error
