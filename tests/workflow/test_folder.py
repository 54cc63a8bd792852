import shutil
from pathlib import Path

import pytest

import yourcast as yc
from tests.helpers import DANISH_MEN
from yourcast.workflow.folder import file_stem, output_folder


@pytest.mark.parametrize("name", ["forecast.csv", "run.toml", "denmark-male.png"])
def test_input_is_never_overwritten(command, name):
    shutil.copy(DANISH_MEN, name)
    outcome = command("forecast", name, "--model", "map", "--out", ".")
    assert "is an input of this run" in outcome.error
    assert [path.name for path in Path().iterdir()] == [name]
    assert Path(name).read_bytes() == DANISH_MEN.read_bytes()


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(28, "No space left"), yc.YourcastError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_earlier_results_alone(tmp_path, failure, raised):
    (tmp_path / "forecast.csv").write_text("earlier")

    def write():
        with output_folder(tmp_path) as scratch:
            (scratch / "forecast.csv").write_text("half")
            raise failure

    with pytest.raises(raised):
        write()
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("forecast.csv", "earlier")]


def test_labels_become_safe_distinct_file_names():
    taken = set()
    stems = [file_stem(labels, taken) for labels in (["../a", "b"], ["A/b"], ["$"], ["x" * 500])]
    assert stems == ["a-b", "a-b-2", "population", "x" * 100]
