"""A report's methods, written from its grid."""

import tomllib
from collections import Counter
from pathlib import Path

import farm
from farm.inference.settings import Sampler
from farm.models import FAMILIES
from farm.report import words
from farm.store.snapshot import Snapshot

REFERENCES: dict[str, str] = tomllib.loads(
    Path(farm.__file__).with_name("references.toml").read_text("utf-8")
)
_WEIGHTS = {
    "design": "the weights of the design",
    "equal": "equal weights",
    "diagnostics": "design weights times the share of diagnostic tests that each passed",
    "hindcast": "design weights over each run's mean absolute scaled error in hindcasts",
    "stacking": "stacking weights, from leave-one-out scores on the indices",
}


def methods(snapshot: Snapshot) -> tuple[str, list[str]]:
    """A paragraph, and the works that it cites."""
    design, first, cited = snapshot.design, snapshot.ensembles[0], set[str]()
    runs = sorted({run for one in snapshot.ensembles for run in one.planned})
    models = {}
    for name, count in Counter(design.runs[run].model for run in runs).items():
        family = FAMILIES.installed(name)
        cited.update(family.references if family else ())
        models[(family and family.description) or f"the model {name}"] = count
    if len(models) > 1:
        shares = "; ".join(f"{count:,} of {model}" for model, count in models.items())
        said = [f"The ensemble has {len(runs):,} runs: {shares}."]
    else:
        size = "is one run" if len(runs) == 1 else f"has {len(runs):,} runs"
        said = [f"The assessment {size} of {next(iter(models))}."]
    said += [_data(snapshot, runs), _axes(snapshot)]
    sampler = Sampler.read(design.source.get("sampler", {}))
    heads = [snapshot.members[run].convergence for run in runs if snapshot.members[run].head]
    if any(one.approximate for one in heads):
        said.append("Posteriors were approximated by a normal distribution around their mode.")
    elif any(one.rhat for one in heads):
        cited |= {"Carpenter et al. 2017", "Vehtari et al. 2021"}
        draws = "as many draws as needed" if sampler.draws == "auto" else f"{sampler.draws:,} draws"
        said.append(
            f"Posteriors were computed by Stan (Carpenter et al. 2017), and sampled by Hamiltonian "
            f"Monte Carlo in {sampler.chains} chains "
            f"of {draws}. A run converged if R-hat (Vehtari et al. 2021) was at most "
            f"{sampler.max_rhat:g} and the effective sample size at least {sampler.min_ess:g} on "
            f"the main quantities, R-hat at most {sampler.max_rhat_other:g} on the rest, and at most "
            f"{100 * sampler.max_divergent:g}% of transitions diverged."
        )
    if peels := max(map(len, design.peels.values()), default=0):
        cited.add("Mohn 1999")
        peeled = f"{peels} peel{'s' * (peels > 1)}"
        said.append(f"Retrospective bias (Mohn 1999) and hindcast skill come from {peeled}.")
    tests = (
        f" that passed {words.joined([one.text for one in first.filters])}" if first.filters else ""
    )
    pooled = len({run for one in snapshot.ensembles for run in one.weights})
    if pooled > 1:
        said.append(
            f"The {pooled:,} converged runs{tests} were pooled with {_WEIGHTS[first.scheme]}."
        )
    elif len(runs) > 1 or not pooled:
        said.append(f"The results rest on {'one' if pooled else 'no'} converged run{tests}.")
    said.append(f"{first.definition} The work was done with kobe-farm {farm.__version__}.")
    return " ".join(filter(None, said)), sorted(REFERENCES.get(key, key) for key in cited)


def _data(snapshot: Snapshot, runs: list[int]) -> str:
    stocks = [
        snapshot.stock(run) for run in {snapshot.design.runs[r].data: r for r in runs}.values()
    ]
    first, last = min(x.first_year for x in stocks), max(x.years[-1] for x in stocks)
    names = sorted({name for stock in stocks for name in stock.index_names})
    data = ["the catch"] * any(stock.has_catch for stock in stocks)
    if names:
        listed = f" ({', '.join(names)})" if len(names) <= 12 else ""
        data.append(
            f"{len(names)} {'index' if len(names) == 1 else 'indices'} of abundance{listed}"
        )
    return f"The years are {first} to {last}" + (
        f", and the data are {words.joined(data)}." if data else "."
    )


def _axes(snapshot: Snapshot) -> str:
    design, said = snapshot.design, []
    for axis, labels in design.axes.items():
        if design.sampled and axis == list(design.axes)[-1]:
            said.append(f"{len(labels):,} Sobol points of {words.joined(list(design.sampled))}")
        else:
            said.append(
                f"{axis} ({', '.join(map(str, labels)) if len(labels) <= 6 else f'{len(labels)} levels'})"
            )
    kind = "is a balanced fraction of the cross of" if design.source.get("fraction") else "crosses"
    return f"The grid {kind if len(said) > 1 else 'varies'} {words.joined(said)}." if said else ""
