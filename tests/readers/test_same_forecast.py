"""The same deaths give the same forecast, in whatever layout, unit or period they are written."""

import numpy as np
import pandas as pd
import pytest

import yourcast as yc

AGES = np.array([0, 1, *range(5, 90, 5)])
KEYS = ["area", "sex", "age", "year"]


def truth(rng, period):
    """Yearly rows, with a population that grows in a line, and the same in periods."""
    levels = [["East", "West"], ["female", "male"], AGES, range(1985, 2015)]
    yearly = pd.MultiIndex.from_product(levels, names=KEYS).to_frame(index=False)
    widths = yearly.age.map({0: 1, 1: 4}).fillna(5)
    growth = rng.integers(0, 50) * 20
    yearly["exposure"] = (1e5 - 900.0 * yearly.age) * widths + growth * (yearly.year - 1985)
    rates = yearly.eval("(0.01 * (age == 0) + 5e-4 + 5e-5 * 1.1**age) * 0.985 ** (year - 1985)")
    yearly["deaths"] = rng.poisson(rates * yearly.exposure).astype(float)
    starts = yearly.year - (yearly.year - 1985) % period
    return yearly, yearly.assign(year=starts).groupby(KEYS, as_index=False).sum(), growth


def spelled(frame, rng, period):
    ends = dict(zip(AGES[:-1], AGES[1:] - 1, strict=True))
    form = rng.choice(["{0}", "{0}-{1}", "{0} to {1} years", "[{0},{1}]"])
    ages = {age: form.format(age, ends[age]) for age in ends} | {85: "85" + "+" * (form != "{0}")}
    sexes = [["female", "male"], ["F", "M"], ["Women", "Men"]][rng.integers(3)]
    frame = frame.assign(
        age=frame.age.map(ages),
        sex=frame.sex.map(dict(zip(["female", "male"], sexes, strict=True))),
    )
    if period > 1:
        frame["year"] = [f"{year}-{year + period - 1}" for year in frame.year]
    return frame


def saved(frame, name, rng, folder):
    value = frame.columns[-1]
    if frame.shape[1] == len(KEYS) + 1 and value in ("deaths", "exposure") and rng.random() < 0.5:
        frame = frame.pivot(index=KEYS[:-1], columns="year", values=value).reset_index()
    else:
        frame = frame.sample(frac=1, random_state=rng)
    frame = frame.rename(columns=lambda header: rng.choice([str.lower, str.upper])(str(header)))
    options = {"sep": rng.choice([",", "\t", "|"]), "encoding": rng.choice(["utf-8", "utf-16"])}
    frame.to_csv(path := folder / f"{name}.csv", index=False, **options)
    return path


@pytest.mark.parametrize("seed", range(40))
def test_the_forecast_does_not_depend_on_how_the_deaths_are_written(seed, tmp_path):
    rng = np.random.default_rng(seed)
    period = int(rng.choice([1, 5]))
    yearly, table, growth = truth(rng, period)
    per = int(rng.choice([1000, 100_000]))
    rates = {f"rate per {per}": per * table.deaths / table.exposure}
    rows, people = spelled(table, rng, period), spelled(yearly, rng, 1)[[*KEYS, "exposure"]]
    last = people.query("year == 2014").assign(year=2015, exposure=lambda f: f.exposure + growth)
    january = pd.concat([people, last]).eval(f"exposure = exposure - {growth / 2}")
    thousands = {"population (thousands)": people.exposure / 1000}
    data, exposure = [
        (rows, None),
        (rows[[*KEYS, "deaths"]].assign(**rates), None),
        (rows[[*KEYS, "exposure"]].assign(**rates), None),
        (rows[KEYS].assign(**rates), people),
        (rows[[*KEYS, "deaths"]], people),
        (rows[[*KEYS, "deaths"]], people[KEYS].assign(**thousands)),
        (rows[[*KEYS, "deaths"]], january.rename(columns={"exposure": "population on 1 January"})),
    ][seed % 7]
    if exposure is not None:
        exposure = saved(exposure, "population", rng, tmp_path)
    panel = yc.read(saved(data, "deaths", rng, tmp_path), exposure=exposure)
    found, wanted = (
        yc.Poisson().fit(each, to=2030, jobs=1).forecast().query("year != 2015")
        for each in (panel, yc.Panel(table))
    )
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-6)
