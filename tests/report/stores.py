"""Stores that are hard to show."""

import csv
import shutil

from farm.store import durable
from farm.store.store import Store
from tests.support import STARTER, small_grid

SCRIPT, FORMULA, MATHS = "<script>alert(1)</script>", "=1+1", "$$x$$ $y$ {z} \\(w\\)"
IMAGE = "<img src=x onerror=alert(2)>"
NAMES = (SCRIPT, FORMULA, MATHS)


def awkward_grid(folder):
    with open(STARTER["index"]) as source, open(folder / "index.csv", "w", newline="") as copy:
        csv.writer(copy).writerows([["year", MATHS, IMAGE], *list(csv.reader(source))[1:]])
    return {
        "name": f"{FORMULA} {SCRIPT}",
        "base": STARTER | {"index": str(folder / "index.csv")},
        "axes": {
            "@axis/$x$": {
                SCRIPT: {"shape": "fox", "weight": 5},
                FORMULA: {"years": [1997, 2022], "weight": 2},
                MATHS: {"model": "cmsy", "r": {"range": [0.2, 0.8]}},
            }
        },
        "sampler": {"chains": 2, "draws": 300, "min_ess": 20, "max_rhat": 1.2}
        | {"max_rhat_other": 1.3, "max_divergent": 0.2},
        "diagnostics": {"peels": 2, "drop_each_index": True},
    }


def grouped_grid():
    stocks = {FORMULA: {"catch_multiplier": 1}, SCRIPT: {"years": [1995, 2015]}}
    return small_grid(
        axes={"stock": stocks, "shape": ["schaefer", "fox"]},
        sampler={"method": "mode", "draws": 100},
        ensemble={"by": ["stock"]},
    )


def advise(results, client):
    results.project(
        catch=[0, 400, 900], years=4, target=0.6, risk=[0.2, 0.5], rebuild=0.5, client=client
    )
    rule = {"limit": 0.2, "target": 0.5}
    procedures = {SCRIPT: rule, FORMULA: rule | {"f_multiplier": 0.5}}
    results.mse({"years": 3, "replicates": 4, "procedures": procedures}, client=client)


def spoiled(source, folder, states):
    """A copy of a store whose runs are put in these states."""
    shutil.copytree(source, folder)
    store = Store.open(folder)
    (store.records / "finished.txt").unlink(missing_ok=True)
    grid = store.latest()
    for run, state in enumerate(states):
        if state == "converged":
            continue
        shard = grid.shard(run)
        head, detail, values = shard.head(), shard.detail(), shard.read()
        shard.path.unlink()
        if state == "unconverged":
            head["verdict"] |= {"reasons": ["R-hat is 1.4"], "advice": "Give firmer priors."}
            shard.write(values, detail, (head | {"state": state}).copy)
        elif state == "failed":
            durable.write_json(store.mark_path("failed", head["id"]), {"error": f"Bad {SCRIPT}"})
    return folder
