"""A user's script, written against release 0.1.0. It must keep working, and is never edited."""

import json
import sys

import farm


def main(store):
    results = farm.open(store)
    assert isinstance(results, farm.Results)
    first = results.runs["id"].iloc[0]
    draws = results.posterior.sel(run=first)
    equal = results.select(weights="equal", filters=["B_Bmsy > 0"], only={})
    rule = {"rule": "constant", "catch": 20}
    evaluation = {"years": 3, "replicates": 4, "procedures": {"flat": rule}}
    try:
        results.select(weights="none")
    except farm.InputError as error:
        assert isinstance(error, farm.FarmError) and issubclass(farm.StoreError, farm.FarmError)
    return {
        "summary": results.summary(),
        "runs": json.loads(results.runs.to_json()),
        "kobe": json.loads(results.kobe().to_json()),
        "equal": equal.summary()["ensembles"][0]["kobe"],
        "K": float(draws.K.mean()),
        "B_K": draws.B_K.mean(["chain", "draw"]).values.tolist(),
        "details": results.details(first[:8]),
        "catch": results.project([0, 20], 3, interim=10, limit=0.4, progress=False),
        "F": results.project(F=[0.5], years=2, relative=True, progress=False),
        "mse": results.mse(evaluation, workers=1, progress=False),
        "plots": [
            type(plot).__name__ for plot in (results.plot.kobe(), results.plot.priors(first))
        ],
    }


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1])))
