"""The age-structured model on the real catch, CPUE and lengths of the Welsh lobster."""

from typing import Any

import numpy as np
from age_fits import final_depletion, interval, model_of, timed_fit
from common import shared, table

from farm.ensemble.diagnostics import diagnose


def wales_settings() -> dict[str, Any]:
    """The Welsh lobster's run. Its biology is from the stock's SOURCE.txt, in mm."""
    folder = shared("stocks/wales_european_lobster")
    lengths = {"file": str(folder / "length_comps.csv"), "unit": "cm"}
    pots = {"fleet": ["Pot_fisheries_historical", "Pot_fisheries_u10"], "partition": "retained"}

    def growth(first: float, linf: float, k: float) -> dict[str, float]:
        return {"linf": linf, "k": k, "t0": 1 + float(np.log(1 - first / linf)) / k, "cv": 0.16}

    return {
        "model": "age_structured",
        "catch": str(folder / "catch.csv"),
        "index": str(folder / "cpue.csv"),
        "index_se": str(folder / "se.csv"),
        "indices": [
            "Observer_inshore_u10",
            {"name": "Pot_fisheries_u10", "years": [2009, 2024]},
            "Pot_fisheries_10to12",
            "Pot_fisheries_o12",
        ],
        "lengths": {"commercial": lengths | {"where": pots}},
        "length_bins": {"first": 84, "last": 138, "width": 6},
        "length_classes": {"width": 2, "last": 220},
        "M": 0.211,
        "steepness": 0.864,
        "growth": {"male": growth(22.32, 206.3, 0.213), "female": growth(22.27, 215.1, 0.219)},
        "weight_at_length": {"a": 0.0005579, "b": 3.1075, "unit": "cm"},
        "maturity": {"length50": 90.64, "length95": 90.64 + 10 * float(np.log(19)) / 1.506},
        "K": {"median": 1000, "log_sd": 1},
        "initial_depletion": {"median": 0.9, "log_sd": 0.1},
        "recruitment_sd": 0.474,
        "recruitment_years": [1978, 2022],
        "minimum_size": {"1950": 82, "1993": 84, "1999": 86},
        "discard_mortality": 0.1,
        "selectivity": {
            "length50": {"median": 82, "log_sd": 0.05},
            "slope": {"median": 0.3, "log_sd": 0.3},
        },
    }


def wales() -> str:
    """Fit the real catch, CPUE and lengths of the Welsh lobster."""
    model = model_of(wales_settings())
    fit, seconds = timed_fit(model, 1)
    print(*fit.log, sep="\n", flush=True)
    values, convergence = fit.values, fit.convergence
    checks = diagnose(model, values, ordered=True)[0]
    flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in values.items()}
    results = {
        "K (t of mature females)": values["K"],
        "MSY (t)": values["MSY"],
        "Fmsy": values["Fmsy"],
        "B/K in 2024": final_depletion(values),
        "B/Bmsy in 2024": values["B_Bmsy"][..., -1],
        "F/Fmsy in 2024": values["F_Fmsy"][..., -1],
        "Selectivity decline of males (per mm)": values["selectivity_decline_male"],
        "Selectivity decline of females (per mm)": values["selectivity_decline_female"],
    }
    pooled = next(one for one in model.figures(flat) if one.name == "lengths")
    shares: dict[float, list[str]] = {}
    for row, panel in enumerate(pooled.points["panel"]):
        if panel == "commercial catch":
            pair = (f"{100 * side[pooled.y][row]:.1f}" for side in (pooled.points, pooled.lines))
            shares.setdefault(pooled.points[pooled.x][row] - 3, []).extend(pair)
    lengths = [[f"{edge:g}", *row] for edge, row in shares.items() if set(row) != {"0.0"}]
    runs = ", ".join(f"{name} {p:.2f}" for name, p in checks["runs_test_p"].items())
    at_cap = fit.estimates["share_Fmsy_at_cap"]["50"]
    state = (
        "converged"
        if convergence.converged
        else f"did not converge ({'; '.join(convergence.reasons)})"
    )
    return f"""
The data are the catch, CPUE and lengths by sex of the European lobster in Wales, 1950 to 2024, from
Sustainable Fisheries Wales (`lobsterWalesSim`, GPL-3). They are read in place and are not part of
this project. This is a check of the software, not an assessment of that stock.

The fit **{state}** on attempt {convergence.attempts}, in {seconds:.0f} CPU seconds: R-hat
{convergence.rhat:.3f}, bulk ESS {convergence.ess:.0f}, tail ESS {convergence.ess_tail:.0f},
{convergence.divergences} divergent transitions.

{table(["Quantity", "Median (90% interval)"], [[k, interval(x)] for k, x in results.items()])}

The source's growth gives far more large lobsters than are landed, and the model explains that by a
steep decline in selectivity. Most of the spawning biomass is then out of the fishery's sight, so K
and the status rest on that assumption. Fmsy is the cap on fishing in {at_cap:.0%} of draws.

The indices' RMSE is {checks["rmse_percent"]:.0f}%. The runs test gives p = {runs}.

The landed lengths, in percent of a sample and averaged over the years:

{table(["From (mm)", "Males seen", "Males fitted", "Females seen", "Females fitted"], lengths)}

What was simplified:

- The seven fleets are added up, and share one selectivity for all years.
- Four pot indices are fitted. `Pot_fisheries_u10` starts in 2009, after its seven-fold jump. The
  trawl bycatch and pre-recruit indices are left out.
- The pot fleets' retained lengths stand for the catch. The observers' samples are left out.
- Landings show little of selectivity under the minimum size, so its rise has firm priors: length50
  has median 82 mm and log-sd 0.05, and the slope median 0.3 and log-sd 0.3. They are assumed, near a
  trial fit to the observers' whole hauls. That trial had the wide default priors, and 5% of its
  transitions diverged on the first attempt.
- Lengths are pooled in 6 mm bins, and every sample has the weight 0.1, whatever its size.
- M, steepness, growth, weight, maturity and the recruitment sd are fixed at the source's values. Its
  youngest reference age is taken to be 1, and one CV of length, 0.16, stands for its 0.13 to 0.19.
- The minimum size is read from where the samples start: 82 mm, 84 from 1993, and 86 from 1999.
  Discard mortality is assumed to be 0.1. Only undersized lobsters are thrown back.
- Recruitment deviates from 1978 to 2022. The priors on K (median 1,000 t, log-sd 1) and on initial
  depletion (median 0.9, log-sd 0.1) are assumed, and the others are the defaults.
"""
