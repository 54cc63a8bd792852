import numpy as np
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.results.known import ABRIDGED, fit_of, schedule, surface
from yourcast.fit import results_of
from yourcast.results.context import Context
from yourcast.results.life.life_table import life_expectancy

AGES = np.array(ABRIDGED)
YEARS = (2000, 2005)
BOUNDS = [f"contribution_{end}" for end in ("lower_80", "upper_80", "lower_95", "upper_95")]
TAILS = [0.1, 0.9, 0.025, 0.975]


def heart(age, year):
    return schedule(age, year) * (0.2 + age / 300) * 0.96 ** (year - 2000)


def other(age, year):
    return schedule(age, year) - heart(age, year)


def stepwise(old, new, ages=AGES):
    """Replace one age at a time, there and back, with a whole life table at each step."""

    def gains(start, end):
        steps = [np.r_[end[:i], start[i:]] for i in range(len(ages) + 1)]
        return np.diff([life_expectancy(rates, ages, "male") for rates in steps], axis=0)[:, 0]

    return (gains(old, new) - gains(new, old)) / 2


def test_ages_are_those_of_arriagas_formula_taken_both_ways():
    fit = fit_of(surface(ages=range(30, 90, 5)))
    one, two = (fit.life_table(draws=0).query(f"year == {y}").to_dict("list") for y in YEARS)

    def arriaga(a, b):
        lx, ly, parts = a["lx"], b["lx"], []
        for x in range(len(lx) - 1):
            direct = lx[x] * (b["Lx"][x] / ly[x] - a["Lx"][x] / lx[x])
            parts.append(direct + b["Tx"][x + 1] * (lx[x] / ly[x] - lx[x + 1] / ly[x + 1]))
        return np.array([*parts, lx[-1] * (b["ex"][-1] - a["ex"][-1])]) / lx[0]

    found = fit.change_in_life_expectancy(YEARS, draws=0)
    assert_allclose(found.contribution, (arriaga(one, two) - arriaga(two, one)) / 2)
    assert found.iloc[0, :6].to_dict() == {
        "area": "A", "sex": "male", "cause": "all", "from_year": 2000, "year": 2005, "age": 30
    }  # fmt: skip


def test_causes_and_their_intervals_are_those_of_a_plain_calculation_on_each_draw():
    fit = fit_of(surface(), surface(heart, cause="heart"))
    context = Context.of(results_of(fit), draws=60)
    years = [0, 2]  # Fitted years, in which the open group has no limit.

    def plain(whole, part):
        (old, new), change = whole[0][:, years].T, np.diff(part[0][:, years])[:, 0]
        ages = stepwise(old, new)
        return np.c_[ages * change / (new - old), ages * (1 - change / (new - old))]

    estimate = plain(*(each.estimate for each in context.fitted))
    drawn = np.array(
        [*map(plain, *(each.rates(next(context.batches())) for each in context.fitted))]
    )
    for over, axes in [((), ()), ("age", (0,)), ("cause", (1,)), (["age", "cause"], (0, 1))]:
        found = fit.change_in_life_expectancy((2000, 2002), over=over, draws=60)
        assert_allclose(found.contribution, np.ravel(estimate.sum(axes)), rtol=1e-7)
        sums = drawn.sum(tuple(axis + 1 for axis in axes)).reshape(60, -1)
        assert_allclose(found[BOUNDS].T, np.quantile(sums, TAILS, axis=0), rtol=1e-5)


@pytest.mark.parametrize("close", [None, "kannisto"])
def test_parts_add_up_where_the_life_table_departs_from_the_forecast(close):
    def falling(age, year):
        return schedule(age, year) * np.where(age == 85, 0.7, 1) ** (year - 2002).clip(0)

    fit = fit_of(surface(falling), surface(falling, cause="heart", share=0.3))
    table = fit.life_expectancy(close=close, draws=0)
    assert close or "depart from the forecast rate" in table.attrs["notes"][0]
    found = fit.change_in_life_expectancy(YEARS, close=close, draws=0)
    change = np.diff(table.life_expectancy.iloc[[0, -1]])
    assert_allclose(found.groupby("cause").contribution.sum(), change * [0.3, 0.7], rtol=1e-12)
    assert found.age.unique().tolist() == list(ABRIDGED)


@pytest.mark.parametrize("close", [None, "gompertz"])
def test_a_gap_adds_up_in_every_draw(close):
    fit = fit_of(
        surface(areas="AB"),
        surface(heart, areas="BA", cause="heart"),
        surface(sex="female", areas="B", share=0.7),
        surface(sex="female", areas="A", share=0.6),
        surface(sex="female", areas="AB", cause="cervix", share=0.02),
    )
    # With one draw, every bound is that draw.
    left = fit.life_expectancy(close=close, draws=1, seed=3).query("year == 2005")
    left = left.set_index(["area", "sex"])[["life_expectancy", "life_expectancy_lower_80"]]
    for label, pair, kept in [("sex", ("male", "female"), "area"), ("area", ("B", "A"), "sex")]:
        found = fit.change_in_life_expectancy(2005, close=close, draws=1, seed=3, **{label: pair})
        first, second = (left.xs(name, level=label) for name in pair)
        sums = found.groupby(kept)[["contribution", BOUNDS[0]]].sum()
        assert_allclose(sums.contribution, (second - first).life_expectancy, rtol=1e-12)
        assert_allclose(sums, second - first, atol=2e-5)  # Bounds have single precision.
        assert (set(found[f"from_{label}"]), set(found[label])) == ({pair[0]}, {pair[1]})
    assert set(found.query("sex == 'male'").cause) == {"heart", "remaining causes"}


@pytest.mark.parametrize("drift", [0, 1e-15, 1e-9])
def test_causes_that_offset_each_other_keep_their_own_effects(drift):
    def whole(age, year):  # Infants alone gain, which moves the ax of the next group too.
        return schedule(age, 2000) * np.where(age == 0, 0.9, 1 + drift) ** (year - 2000)

    def rising(age, year):
        return schedule(age, 2000) * (0.3 + 0.01 * (year - 2000))

    fit = fit_of(surface(whole), surface(rising, cause="drugs"))
    found = fit.change_in_life_expectancy((2000, 2002), draws=0).query("age > 0")
    old = schedule(AGES, 2000)
    new = old * np.where(AGES == 0, 0.81, 1)
    expected = (stepwise(old, new * (1 + 1e-6)) * 0.02 / 1e-6)[1:]
    assert_allclose(found.query("cause == 'drugs'").contribution, expected, rtol=1e-3)
    assert_allclose(found.groupby("age").contribution.sum(), 0, atol=1e-7)


def test_the_rest_has_rows_unless_the_causes_are_all_deaths():
    parts = surface(heart, cause="heart"), surface(other, cause="other", share=1.02)
    fit = fit_of(surface(), *parts)

    def split(fit, **options):
        table = fit.change_in_life_expectancy(YEARS, over="age", draws=0, **options)
        whole = fit.life_expectancy(sum_causes=options.get("sum_causes", False), draws=0)
        assert_allclose(table.contribution.sum(), np.ptp(whole.life_expectancy), rtol=1e-12)
        return table.cause.tolist()

    assert split(fit) == ["heart", "other", "remaining causes"]
    assert split(fit, cause=["all", "heart"]) == ["heart", "remaining causes"]
    assert split(fit, cause="all") == ["all"]
    assert split(fit, sum_causes=True) == split(fit_of(*parts), sum_causes=True)
    assert split(fit, sum_causes=True) == ["heart", "other"]
    with pytest.warns(yc.YourcastWarning, match="Scaled to the total over cause"):
        assert split(fit, coherent=True) == ["heart", "other"]


def test_a_subtotal_is_not_counted_beside_its_parts():
    shares = {"all": 1, "cancer": 0.3, "lung": 0.1, "bowel": 0.2}
    fit = fit_of(*(surface(cause=cause, share=share) for cause, share in shares.items()))
    vars(results_of(fit))["totals"] = {"cause": {"cancer": ("bowel", "lung")}}
    found = fit.change_in_life_expectancy(YEARS, over="age", draws=0).set_index("cause")
    shares = found.contribution / found.contribution.sum()
    assert shares.to_dict() == pytest.approx({"cancer": 0.3, "remaining causes": 0.7})


def test_a_cause_of_some_ages_has_rows_only_there():
    fit = fit_of(surface(), surface(cause="maternal", ages=range(15, 50, 5), share=0.1))
    found = fit.change_in_life_expectancy(YEARS, draws=60)
    assert found.query("cause == 'maternal'").age.tolist() == list(range(15, 50, 5))
    assert_allclose(found.contribution.sum(), np.ptp(fit.life_expectancy(draws=0).life_expectancy))


@pytest.mark.parametrize(
    ("surfaces", "message"),
    [
        ([surface(cause="a", share=0.8), surface(cause="b", share=0.8)], "more than all deaths"),
        ([surface(areas="B"), surface(cause="a", share=0.5)], "among the remaining causes: B"),
        ([surface(cause="a", share=0.5, covered=AGES[:, None] > 0)], "Contributions are blank"),
    ],
)
def test_doubtful_parts_get_a_warning(surfaces, message):
    with pytest.warns(yc.YourcastWarning, match=message):
        fit_of(surface(), *surfaces).change_in_life_expectancy(YEARS, draws=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": 2005}, "Compare two different"),
        ({"years": (2005, 2005)}, "Compare two different"),
        ({"years": 2005, "area": ["A", "B"], "sex": ["male", "female"]}, "either two"),
        ({"years": (2000, 2040)}, "no year 2040"),
        ({"years": 2005, "area": ("A", "B"), "sex": "male"}, "different age groups"),
        ({"years": 2005, "sex": ("male", "female")}, "all deaths for B, female"),
        ({"years": YEARS, "over": "area"}, "over cannot be"),
    ],
)
def test_refusals(options, message):
    fit = fit_of(surface(), surface(sex="female"), surface(areas="B", ages=range(0, 90, 5)))
    with pytest.raises(yc.YourcastError, match=message):
        fit.change_in_life_expectancy(**options)


def test_the_parts_add_up_with_coherent_sexes():
    rows = yc.denmark(age_width=10).select(years=(1995, None)).to_frame()
    fit = yc.LeeCarter().fit(yc.read(rows, totals="keep"), to=2030)
    options = {"coherent": "sex", "sex": "male", "draws": 0}
    life = fit.life_expectancy(**options).set_index("year").life_expectancy
    parts = fit.change_in_life_expectancy((2000, 2030), **options)
    assert parts.contribution.sum() == pytest.approx(life[2030] - life[2000], abs=1e-9)
