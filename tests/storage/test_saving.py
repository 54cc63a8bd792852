import io
import json
import pickle
import re
import shutil
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import expecting, small_panel
from tests.storage.keep_saved_fit import SAVED, numbers
from yourcast.fit import results_of
from yourcast.storage import loading

PRIORS = [yc.Smooth(age={1: 0.5, 2: 1}, sd=0.3, age_weight={50: 2}), yc.Smooth(area=True, sd=0.5)]
MODELS = [
    yc.Auto(breaks={"Simland 2": [1998]}),
    yc.GirosiKing("year + log(gdp)", PRIORS, year_weights={1999: 0.5}, breaks=[2000]),
    yc.Gibbs(chains=2, draws=10, warmup=5),
    yc.Poisson(),
    yc.Pooled("year + log(gdp)"),
    yc.APC(effects=["age", "period"], origins=[2002]),
    yc.PoissonLeeCarter(variant="li-lee", ages=[50, 60]),
    yc.BayesAPC(chains=1, draws=20, hyperpriors={"age": {"precision": 1}}),
    yc.Average([yc.RandomWalk(), yc.Average([yc.LeeCarter(), yc.LeastSquares()])], [1, 3]),
]
PANEL = small_panel(areas=3, missing=0, ages=[50, 60, 70], since=1993)


def assert_same_fit(found, fit):
    assert (found.model, found.summary(), found.notes) == (fit.model, fit.summary(), fit.notes)
    pd.testing.assert_frame_equal(found.forecast(), fit.forecast(), check_exact=True)
    pd.testing.assert_frame_equal(found.draws(5, seed=3), fit.draws(5, seed=3), check_exact=True)
    for name in results_of(fit).extra_names:
        pd.testing.assert_frame_equal(getattr(found, name), getattr(fit, name), check_exact=True)


@pytest.fixture
def saved(tmp_path):
    yc.LeeCarter().fit(PANEL).save(tmp_path / "fit")
    return tmp_path / "fit"


def rewrite(path, change):
    """Pass each member's name and bytes through a function."""
    with ZipFile(path) as old:
        members = {name: change(name, old.read(name)) for name in old.namelist()}
    with ZipFile(path, "w") as new:
        for name, data in members.items():
            new.writestr(name, data)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@expecting("The chains have not converged")
def test_a_fit_opens_whole_at_once_or_as_it_is_used(model, tmp_path, monkeypatch):
    fit = model.fit(PANEL)
    fit.save(tmp_path / "first")
    assert_same_fit(yc.load(tmp_path / "first"), fit)
    monkeypatch.setattr(loading, "MOST_BYTES_AT_ONCE", 0)
    yc.load(str(tmp_path / "first")).save(tmp_path / "second")
    found = pickle.loads(pickle.dumps(yc.load(tmp_path / "second")))
    assert_same_fit(found, fit)
    if isinstance(model, yc.Gibbs):
        np.testing.assert_equal(found.posterior(), fit.posterior())


def test_the_data_come_back_with_their_labels_and_text(tmp_path):
    names = {"Simland 1": "0101", "Simland 2": "../Å=1"}
    frame = PANEL.to_frame().replace({"area": names})
    frame["source"] = np.where(frame["year"] > 2000, None, "census")
    panel = yc.Panel(frame, PANEL.neighbours.replace(names))
    yc.RandomWalk().fit(panel).save(tmp_path / "fit")
    found = results_of(yc.load(tmp_path / "fit")).panel
    pd.testing.assert_frame_equal(found.to_frame(), panel.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(found.neighbours, panel.neighbours)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.yourcast")), ids=lambda path: path.stem)
def test_files_from_earlier_versions_open(path):
    fit = yc.load(path)
    assert "fitted through 2004" in fit.summary()
    areas = ("Denmark",) if path.stem == "beliefs" else ("Simland 1", "Simland 2")
    assert results_of(fit).panel.areas[:2] == areas
    np.testing.assert_allclose(numbers(fit), np.load(path.with_suffix(".npy")), rtol=1e-12)
    future = fit.forecast().query("year > 2004")
    draws = fit.draws(20).to_numpy()[future.index]
    scores = (draws.T - future["log_rate"].to_numpy()) / future["log_rate_sd"].to_numpy()
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.4


@pytest.mark.parametrize("name", ["auto", "auto-reduced"])
def test_default_fits_of_the_first_version_draw_as_they_did(name):
    with np.load(SAVED / "auto-draws.npz") as kept:
        draws = yc.load(SAVED / f"{name}.yourcast").draws(3, seed=1)
        np.testing.assert_allclose(draws, kept[name], rtol=0, atol=1e-6)


def test_every_kind_of_record_is_in_a_kept_file():
    kept = set()
    for path in SAVED.glob("*.yourcast"):
        with ZipFile(path) as members:
            kept |= set(re.findall(r'"record": "(.*?)"', members.read("yourcast.json").decode()))
    sources = "".join(p.read_text("utf-8") for p in Path(yc.__file__).parent.rglob("*.py"))
    kinds = set(re.findall(r'Record, kind="(.*?)"', sources))
    assert "cell-draws" in kinds
    assert kinds - kept == set()


def test_damage_anywhere_is_refused_or_harmless(saved):
    whole, expected = saved.read_bytes(), yc.load(saved).forecast()
    refusals = []
    for place in np.random.default_rng(0).integers(2, len(whole), 40):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert yc.load(saved).forecast().equals(expected)
        except yc.YourcastError as error:
            refusals.append(str(error))
    assert sum("is damaged" in text for text in refusals) > 20
    saved.write_bytes(whole[:-100])
    with pytest.raises(yc.YourcastError, match="damaged or incomplete"):
        yc.load(saved)


def test_other_files_are_refused(tmp_path):
    (tmp_path / "table.csv").write_text("age,year\n")
    np.savez(tmp_path / "arrays.npz", x=1)
    causes = {"table.csv": "not a saved", "arrays.npz": "not a saved", "no": "Cannot read"}
    for name, message in (causes | {".": "holds no fit"}).items():
        with pytest.raises(yc.YourcastError, match=message):
            yc.load(tmp_path / name)


@pytest.mark.parametrize(
    ("old", "new", "unknown"),
    [
        (b'"version": 1', b'"version": 2', "format 2"),
        (b'"LeeCarter"', b'"Oracle"', "'Oracle'"),
        (b'"lee-carter"', b'"oracle"', "'oracle'"),
        (b'"jump_off":', b'"landing":', "'landing' of 'LeeCarter'"),
    ],
)
def test_a_newer_file_asks_for_an_upgrade(saved, old, new, unknown):
    rewrite(saved, lambda _, data: data.replace(old, new))
    with pytest.raises(yc.YourcastError, match=f"does not know {unknown}.\nUpgrade"):
        yc.load(saved)


def test_a_pickled_array_is_never_unpickled(saved):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]))
    rewrite(saved, lambda name, data: pickled.getvalue() if name.endswith(".npy") else data)
    with pytest.raises(yc.YourcastError, match="damaged.*allow_pickle"):
        yc.load(saved)


def test_the_file_can_be_read_as_the_manual_says(saved):
    with ZipFile(saved) as members:
        document = json.loads(members.read("yourcast.json"))
        node = document["content"]["surfaces"][0]["fields"]["log_rate"]
        values = np.broadcast_to(np.load(io.BytesIO(members.read(node["array"]))), node["shape"])
    np.testing.assert_array_equal(values.ravel(), yc.load(saved).forecast()["log_rate"])


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    fit, before = yc.load(saved), saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(yc.YourcastError, match="Cannot write .*No space left"):
        fit.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


def test_a_large_fit_says_so_if_its_file_is_replaced(saved, monkeypatch):
    monkeypatch.setattr(loading, "MOST_BYTES_AT_ONCE", 0)
    fit = yc.load(saved)
    shutil.copy(SAVED / "pooled.yourcast", saved)
    with pytest.raises(yc.YourcastError, match="load it again"):
        fit.forecast()
