"""Every public function says what it returns, and has an example that runs."""

import doctest
import inspect

import pytest
from matplotlib import pyplot

import yourcast as yc
from yourcast.calibration.result import Calibration
from yourcast.calibration.targets import Targets
from yourcast.calibration.tuning import Tuning
from yourcast.evaluation.result import Backtest
from yourcast.models.girosi_king.prior import Prior

NAMED = {name: getattr(yc, name) for name in yc.__all__ if not name.startswith("Yourcast")}
CLASSES = [*filter(inspect.isclass, NAMED.values()), Backtest, Calibration, Targets, Tuning, Prior]
PUBLIC = NAMED | {
    method.__qualname__: method
    for cls in CLASSES
    for name, method in inspect.getmembers(cls, inspect.isfunction)
    if not name.startswith("_") and method.__module__.startswith("yourcast")
}


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_help_is_whole_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(value) and inspect.signature(value).return_annotation is not None:
        assert "\nReturns:\n" in text
    example = doctest.DocTestParser().get_doctest(text, {"yc": yc}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert (failed, bool(tried)) == (0, True)
