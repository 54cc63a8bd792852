"""Seeded properties: any layout gives the same panel or a refusal, however it is saved."""

import numpy as np
import pytest

import yourcast as yc
from tests.helpers import expecting
from tests.tidying.crosstabs import layout, text_of, truth

KEYS = ["area", "sex", "age", "year"]
SEEDS_IN_A_BATCH = 15


def deaths_in(frame):
    """By cell. A sole area may go by any name."""
    areas = frame.area.str.casefold() if frame.area.nunique() > 1 else ""
    return frame.assign(area=areas).groupby(KEYS).deaths.sum(min_count=1).to_dict()


def outcome(path, content):
    path.write_bytes(content)
    try:
        panel = yc.read(path)
    except yc.YourcastError:
        return None
    assert len(panel.causes) == 1
    return deaths_in(panel.to_frame())


def outcomes(seed, path):
    rng = np.random.default_rng(seed)
    frame = truth(rng)
    rows, language = layout(frame, rng)
    separator, case = rng.choice([";", "\t", "|"]), rng.choice([str, str.upper, str.lower])
    again = text_of(rows, separator, case).encode(rng.choice(["utf-16", language.encoding]))
    return deaths_in(frame), outcome(path, text_of(rows).encode()), outcome(path, again)


@pytest.mark.parametrize("batch", range(8))
@expecting(".*is not UTF-8")
def test_any_layout_gives_the_same_panel_or_a_refusal(batch, tmp_path):
    read = 0
    for seed in range(batch * SEEDS_IN_A_BATCH, (batch + 1) * SEEDS_IN_A_BATCH):
        expected, found, found_again = outcomes(seed, tmp_path / "table.csv")
        assert found in (expected, None), seed
        assert found_again == found, seed
        read += found is not None
    # Many layouts leave two dimensions unnamed, and nothing then says which is the area.
    assert read > SEEDS_IN_A_BATCH / 2
