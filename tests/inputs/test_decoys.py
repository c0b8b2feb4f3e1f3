"""Simulated tables with decoy columns are read as they are without them, or are refused."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from farm.errors import InputError

ODD = ["V3", "x7", "Spalte", "colB", "zz", "K2", "aux", "Wert", "misc_1", "JPN2"]
FLEETS = [
    ["catch"],
    ["Landings"],
    ["trawl", "pots"],
    ["ESP", "JPN", "TWN"],
    ["Nominal"],
    ["A", "B"],
]
INDICES = [["cpue"], ["obs"], ["JPN_LL", "US"], ["survey", "cpue"], ["S1", "S2", "S3"]]


def clean(rng):
    count = rng.integers(15, 45)
    years = np.arange(1970, 1970 + count)

    def table(names, noise):
        trend = np.cumsum(rng.normal(0, 0.1, count))
        sizes = 10 ** rng.uniform(1, 3) * rng.uniform(0.3, 3, len(names))
        columns = sizes * np.exp(trend[:, None] + rng.normal(0, noise, (count, len(names))))
        return pd.DataFrame(columns.round(3), pd.Index(years, name="year"), names)

    return tuple(table(kind[rng.integers(len(kind))], 0.2) for kind in (FLEETS, INDICES))


def decoys(rng, x, name, is_catch):
    """For each kind, its columns by their plain names."""
    count, se = len(x), rng.uniform(0.1, 0.2, len(x))
    low, high = x * np.exp(-1.96 * se), x * np.exp(1.96 * se)
    kinds = [
        {"seas": np.full(count, 7)},
        {"area": np.full(count, 27.4)},
        {"month": rng.integers(1, 13, count)},
        {"fleet_code": rng.choice([101, 205, 330], count)},
        {"flag": np.arange(count) % 2 + 1},
        {"step": np.arange(count) + 1},
        {"lower": low, "upper": high},
        {"q2.5": x * (1 - 1.96 * se), "q97.5": x * (1 + 1.96 * se)},
        {f"{name}_hi": x * 1.3},
        {f"{name}_kg": x * 1000},
        {"pounds": (x * 2204.62).round()},
        {f"log_{name}": np.log(x)},
    ]
    price = rng.uniform(500, 5000) * np.exp(np.cumsum(rng.normal(0.02, 0.05, count)))
    money = [{"value": (x * price).round()}, {"revenue_kUSD": x * 3.7}, {"cumulative": x.cumsum()}]
    return kinds + (money if is_catch else [{"u95": high}])


def as_long(table, names):
    """The same columns in long form, where each decoy stands beside the values."""
    others = table.drop(columns=names)
    parts = (others.assign(fleet=name, amount=table[name]) for name in names)
    return pd.concat(parts)


@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(150, 1500), marks=pytest.mark.slow)]
)
def test_a_decoy_never_changes_what_is_read(desk, seeds):
    """A refusal offers the right reading. The tables alone need no keys."""
    same = offered = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        tables, which = list(clean(rng)), int(rng.integers(2))
        right = desk.read(*(table.to_csv() for table in tables))
        table, names = tables[which], list(tables[which])
        name = names[rng.integers(len(names))]
        kinds = decoys(rng, table[name].to_numpy(), name, which == 0)
        odd = list(rng.permutation(ODD))
        for kind in rng.choice(len(kinds), rng.integers(1, 3), replace=False):
            is_odd = rng.random() < 0.5
            for plain, values in kinds[kind].items():
                place = rng.integers(table.shape[1] + 1)
                table.insert(place, odd.pop() if is_odd else plain, values.round(4))
        if len(names) > 1 and rng.random() < 0.25:
            tables[which] = as_long(table, names)
        try:
            found = desk.read(*(table.to_csv() for table in tables))
        except InputError as error:
            lines = [tomllib.loads(line) for line in str(error).split("\n")[1:]]
            assert lines, (seed, error)
            offered += any(gives(desk, line, right) for line in lines)
        else:
            assert found.digest == right.digest, (seed, list(table))
            same += 1
    print(f"of {len(seeds)}: {same} read the same, {offered} refused with the right line")
    assert same > 0.05 * len(seeds) and same + offered > 0.95 * len(seeds)


def gives(desk, line, right):
    tables = {"catch": {"file": "catch.csv"}, "index": {"file": "index.csv"}} | line
    try:
        return desk.read(tables.pop("catch"), tables.pop("index"), **tables).digest == right.digest
    except InputError:
        return False
