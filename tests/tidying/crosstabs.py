"""The same deaths as statistical offices lay them out, at random and in several languages."""

import csv
import io
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd


class Language(NamedTuple):
    headers: str  # Of the area, sex, age, year, a further dimension and the value.
    title: str
    sexes: str
    ages: str  # Under, a range, a single year and the open group. <> is the age after a range.
    total: str
    footnote: str
    encoding: str


LANGUAGES = [
    Language(
        "Region|Sex|Age|Year|Marital status|Value",
        "Deaths",
        "Males|Females",
        "Under {}|{} to {} years|{} years|{} years and over",
        "Total",
        "Source: the registry, 2024",
        "cp1252",
    ),
    Language(
        "Bundesland|Geschlecht|Alter|Jahr|Familienstand|Anzahl",
        "Gestorbene",
        "männlich|weiblich",
        "unter {} Jahr|{} bis unter <> Jahre|{}-Jährige|{} Jahre und älter",
        "Insgesamt",
        "Stand: 03.12.2023",
        "cp1252",
    ),
    Language(
        "Provincias|Sexo|Edad|Periodo|Estado civil|Total",
        "Defunciones",
        "Hombres|Mujeres",
        "Menores de {} año|De {} a {} años|{} años|{} y más años",
        "Total",
        "Fuente: el registro",
        "cp1252",
    ),
    Language(
        "Département|Sexe|Âge|Année|État matrimonial|Nombre",
        "Décès",
        "Hommes|Femmes",
        "Moins de {} an|{} à {} ans|{} ans|{} ans ou plus",
        "Ensemble",
        "Champ : France",
        "cp1252",
    ),
    Language(
        "Län|Kön|Ålder|År|Civilstånd|Antal",
        "Döda",
        "män|kvinnor",
        "yngre än {} år|{}–{} år|{} år|{}+ år",
        "totalt",
        "Senaste uppdatering: 20210222 09:30",
        "cp1252",
    ),
    Language(
        "Регион|Пол|Возраст|Год|Семейное положение|Число",
        "Число умерших",
        "Мужчины|Женщины",
        "до {} года|{}-{} лет|{} лет|{} лет и старше",
        "Всего",
        "1) Без учета данных",
        "cp1251",
    ),
    Language(
        "都道府県|性別|年齢|年次|配偶関係|数",
        "死亡数",
        "男|女",
        "{}歳未満|{}～{}歳|{}歳|{}歳以上",
        "総数",
        "注: 確定数",
        "cp932",
    ),
    # No list of words has this one, but for its sexes.
    Language(
        "Wilaya|Jinsia|Umri|Mwaka|Ndoa|Idadi",
        "Vifo",
        "M|F",
        "Chini ya mwaka {}|Miaka {} hadi {}|Miaka {}|Miaka {} na zaidi",
        "Jumla",
        "Chanzo: ofisi",
        "cp1252",
    ),
]
DIMENSIONS = ["area", "sex", "age", "year", "extra"]
AREAS = [["Aldor", "Brenmark", "Corvia"], ["00 Aldor", "01 Brenmark", "03 Corvia"]]
BOUNDS = [[0, 1, *range(5, 90, 5)], [*range(0, 90, 10)], [0, 1, 15, 45, 65, 85], [*range(21)]]


def truth(rng):
    """Deaths by each dimension. Some dimensions have a single label."""
    first = rng.integers(1950, 2020)
    labels = [
        AREAS[rng.integers(2)][: rng.choice([1, 2, 3])],
        ["male", "female"],
        BOUNDS[rng.integers(len(BOUNDS))],
        range(first, first + rng.choice([1, 2, 4])),
        ["Zeta", "Ypsilon", "Xi"][: rng.choice([1, 1, 3])],
    ]
    frame = pd.DataFrame(product(*labels), columns=DIMENSIONS)
    level = rng.choice([3, 40, 900]) * np.exp(frame.age / 30 + rng.normal(0, 0.3, len(frame)))
    return frame.assign(deaths=rng.poisson(level))


def age_labels(bounds, language):
    under, span, single, last = language.ages.split("|")
    labels = {bounds[-1]: last.format(bounds[-1])}
    for first, end in pairwise(bounds):
        wording = single if end == first + 1 else span.replace("<>", str(end))
        labels[first] = under.format(end) if end == 1 else wording.format(first, end - 1)
    return labels


def layout(frame, rng):
    """The rows of a table, and its language."""
    language = LANGUAGES[rng.integers(len(LANGUAGES))]
    names = dict(zip([*DIMENSIONS, "deaths"], language.headers.split("|"), strict=True))
    sexes = dict(zip(["male", "female"], language.sexes.split("|"), strict=True))
    ages = age_labels(sorted(set(frame.age)), language)
    frame = frame.assign(sex=frame.sex.map(sexes), age=frame.age.map(ages)).astype({"year": str})
    varying = [d for d in DIMENSIONS if frame[d].nunique() > 1]
    shown = [d for d in DIMENSIONS if d in varying or rng.random() < 0.5]
    title = [f"{language.title}: {', '.join(names[d] for d in shown)}"]
    title += [] if "year" in shown else [frame.year[0]]
    order = {d: list(frame[d].unique()) for d in shown}
    for name in (
        d for d in varying if d == "extra" or (d in ("sex", "age") and rng.random() < 0.5)
    ):
        others = [d for d in shown if d != name]
        totals = frame.groupby(others, as_index=False).deaths.sum().assign(**{name: language.total})
        frame = pd.concat([frame, totals])
        order[name].insert(rng.choice([0, len(order[name])]), language.total)
    deaths = frame.set_index(shown).deaths.to_dict()

    first, *rest = rng.permutation(varying).tolist() + [d for d in shown if d not in varying]
    places = {d: rng.choice(["down", "across", "section"], p=[0.5, 0.38, 0.12]) for d in rest}
    down, across, sections = (
        [d for d in rest if places[d] == p] for p in ("down", "across", "section")
    )
    down.append(first)
    columns = list(product(*(order[d] for d in across)))
    is_merged, has_codes, is_named = rng.random(3) < [0.4, 0.25, 0.7]

    def stub(labels, before):
        same = np.cumprod([a == b for a, b in zip(labels, before, strict=True)]) * is_merged
        pairs = [
            [f"{d[0].upper()}{order[d].index(x) + 1:02}", x][not (has_codes and d != "year") :]
            for d, x in zip(down, labels, strict=True)
        ]
        return ["" if blank else x for pair, blank in zip(pairs, same, strict=True) for x in pair]

    corner = [
        x for d in down for x in [f"{names[d]} code", names[d]][not (has_codes and d != "year") :]
    ]
    corner = corner if is_named or not across else [""] * len(corner)
    header = [[column[k] for column in columns] for k in range(len(across))] or [[names["deaths"]]]
    for k, i in product(range(len(across) * is_merged), range(1, len(columns))):
        header[k][i] *= columns[i][: k + 1] != columns[i - 1][: k + 1]
    if len(across) == 2 and "year" in across and rng.random() < 0.5:
        header = [[" ".join(column) for column in columns]]
    rows = [[line] for line in title] + [[]] * rng.integers(2)
    rows += [[""] * len(corner) + cells for cells in header[:-1]] + [corner + header[-1]]
    last = [None] * len(sections)
    for section in product(*(order[d] for d in sections)):
        rows += [[x] for k, x in enumerate(section) if section[: k + 1] != tuple(last[: k + 1])]
        last, before = section, [None] * len(down)
        for labels in product(*(order[d] for d in down)):
            cells = (
                dict(zip(sections + down + across, section + labels + c, strict=True))
                for c in columns
            )
            rows.append(stub(labels, before) + [deaths[tuple(c[d] for d in shown)] for c in cells])
            before = labels
    return rows + [[], [language.footnote]] * rng.integers(2), language


def text_of(rows, separator=",", case=str):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([case(str(x)) for x in row] for row in rows)
    return text.getvalue()
