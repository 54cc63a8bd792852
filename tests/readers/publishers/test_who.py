import pytest

import yourcast as yc
from tests.helpers import expecting
from tests.readers.test_formats import who_text

CAUSES = {
    "suicide": ["X60-X84", "101:1101"],
    "undetermined": ["Y10-Y34", "101:1103"],
    "external": ["V01-X59", "X60-Y36", "Y40-Y89", "101:1095"],
    "lung": ["C33-C34", "101:1034"],
}


@pytest.mark.parametrize(
    ("tabulation", "codes"),
    [
        ("104", ["AAA", "C349", "X700", "Y349"]),
        ("103", ["AAA", "C34", "X70", "Y34"]),
        ("101", ["1000", "1034", "1101", "1103", "1095"]),
    ],
)
@expecting("Deaths from .* are unknown, since Y34")
def test_external_causes_are_unknown_where_a_residual_code_holds_them(save, tabulation, codes):
    years = {2000: [99, 7, 0, 40, 40], 2001: [99, 7, 1, 39, 40], 2002: [99, 7, 30, 10, 40]}
    rows = [
        (f"1,,,{year},{tabulation},{code},1,00", [24 * each, *[each] * 24, 0])
        for year, counts in years.items()
        for code, each in zip(codes, counts, strict=False)
        if each
    ]
    path = save("Morticd10", [line.split(",") for line in who_text("Deaths", rows).splitlines()])
    frame = yc.read(path, icd=CAUSES).to_frame().query("age == 20").fillna({"deaths": -1})
    assert frame.groupby("cause").deaths.agg(list).to_dict() == {
        "all": [99, 99, 99],
        "external": [40, 40, 40],
        "lung": [7, 7, 7],
        "suicide": [-1, -1, 30],
        "undetermined": [-1, -1, 10],
    }
    with pytest.warns(yc.YourcastWarning, match="suicide are unknown, since Y34.*2000 to 2001"):
        yc.read(path, icd={"suicide": CAUSES["suicide"]})
