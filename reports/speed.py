"""Effective draws a CPU second, beside JAGS on the same machine. Needs Debian's jags, and an idle machine."""

import json
import shutil
import tempfile

import jags
import numpy as np
from common import AUTO, JABBA_CASES, shared, table, write
from distributed import Client

import farm
from farm.inputs.files import read_toml

SEEDS = (1, 2, 3, 4, 5, 6)
JABBA_ITERATIONS, LONG_ITERATIONS = 30_000, 80_000


def fits(
    case: str, client: Client, seeds: tuple[int, ...], **sections
) -> tuple[list[dict], object]:
    """The record of a fit under each seed, and the case's model."""
    grid, heads = read_toml(shared("cases") / f"{case}.toml"), []
    grid["base"] |= {
        k: shared("cases") / v for k, v in grid["base"].items() if str(v).endswith(".csv")
    }
    with tempfile.TemporaryDirectory() as store:
        for seed in seeds:
            snapshot = farm.run(
                grid | sections | {"seed": seed}, store, client, progress=False
            )._snapshot
            own, *refits = (member.head for member in snapshot.members)
            heads.append(own | {"refit_seconds": [head["cpu_seconds"] for head in refits]})
        return heads, snapshot.model(0)


def measure(case: str, client: Client) -> dict:
    """JAGS is timed between two halves of the seeds, since a shared machine's speed drifts."""
    heads, model = fits(case, client, SEEDS[::2])
    reference = json.loads((shared("cases") / f"{case}.json").read_text())
    seconds, draws = jags.sample(model, LONG_ITERATIONS)
    heads += fits(case, client, SEEDS[1::2])[0]
    auto = fits(case, client, SEEDS[:3], **AUTO)[0]
    (peeled,), _ = fits(case, client, SEEDS[:1], diagnostics={"peels": 2})
    ours = {key: np.mean([head["cpu"][key] for head in heads]) for key in heads[0]["cpu"]}
    gaps = (
        abs(np.log(np.median(x) / reference["quantities"][name]["50"]))
        / reference["quantities"][name]["log_sd"]
        for name, x in draws.items()
    )
    return ours | {
        "seconds": sum(ours.values()),
        "ess": np.mean([head["verdict"]["ess"] for head in heads]),
        "converged": np.mean([head["state"] == "converged" for head in heads]),
        "auto_rate": sum(h["state"] == "converged" for h in auto)
        / sum(h["cpu_seconds"] for h in auto),
        "peel": np.mean(peeled["refit_seconds"]) / peeled["cpu_seconds"],
        "jags_seconds": seconds,
        "jags_ess": jags.worst_ess(draws),
        "short_seconds": seconds * JABBA_ITERATIONS / LONG_ITERATIONS,
        "short_ess": jags.worst_ess(draws, (JABBA_ITERATIONS - jags.BURN_IN) // jags.THIN),
        "jags_gap": max(gaps),
        "jabba_rate": reference["ess"] / reference["jags_cpu_seconds"],
    }


def main() -> None:
    if not shutil.which("jags"):
        raise SystemExit("This report needs JAGS: apt-get install jags")
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with Client(n_workers=1, threads_per_worker=1, processes=False, **options) as client:
        cases = [measure(case, client) for case in JABBA_CASES]
    m = {key: np.array([case[key] for case in cases]) for key in cases[0]}
    rate, jags_rate = m["ess"] / m["seconds"], m["jags_ess"] / m["jags_seconds"]

    def rows(*columns):
        """A row for each case, and one of geometric means."""
        values = np.array([x for x, _ in columns])
        lines = zip(
            [*JABBA_CASES, "**Geometric mean**"],
            [*values.T, np.exp(np.log(values).mean(1))],
            strict=True,
        )
        return [
            [name, *(format(x, form) for x, (_, form) in zip(line, columns, strict=True))]
            for name, line in lines
        ]

    shares = {key: m[key].sum() / m["seconds"].sum() for key in ("fit", "diagnostics", "writing")}
    write(
        "speed",
        "Speed beside JAGS",
        f"""ESS is the lowest bulk ESS of K, r, and the last year's B/Bmsy and F/Fmsy. The farm's figures are means
over {len(SEEDS)} seeds with default settings, and count all that a run costs its worker. "JAGS here" is
[our own JAGS program](jags.py), at 2 chains of {LONG_ITERATIONS:,} iterations on this machine. Its medians lie
within {m["jags_gap"].max():.2f} log-sds of JABBA's. "JABBA" is the rate recorded with each reference answer,
on another machine.""",
        table(
            [
                "Case",
                "CPU s",
                "ESS",
                "ESS a CPU s",
                "JAGS here",
                "Times JAGS",
                "JABBA",
                "Times JABBA",
            ],
            rows(
                *((m["seconds"], ".2f"), (m["ess"], ",.0f"), (rate, ",.0f"), (jags_rate, ".1f")),
                *(
                    (rate / jags_rate, ".0f"),
                    (m["jabba_rate"], ".1f"),
                    (rate / m["jabba_rate"], ".0f"),
                ),
            ),
        ),
        f"""## Converged runs a core-hour

JABBA's usual run is 2 chains of {JABBA_ITERATIONS:,} iterations: its ESS is that of the long run's start, and its
time is in proportion. JAGS's rate is for runs just long enough to reach the ESS of 400 that the farm requires.
`draws = "auto"` is measured over three seeds.""",
        table(
            [
                "Case",
                "Farm",
                "With `auto`",
                "JAGS",
                "`auto` over JAGS",
                "JAGS's usual run: CPU s",
                "Its ESS",
            ],
            rows(
                (3600 * m["converged"] / m["seconds"], ",.0f"),
                (3600 * m["auto_rate"], ",.0f"),
                (9 * jags_rate, ",.0f"),
                (400 * m["auto_rate"] / jags_rate, ".0f"),
                (m["short_seconds"], ".0f"),
                (m["short_ess"], ".0f"),
            ),
        ),
        f"""## Where the farm's time goes

The search, sampling and convergence checks take {shares["fit"]:.0%}, diagnostics and summaries
{shares["diagnostics"]:.0%} ({m["diagnostics"].max():.2f} s at most), and writing {shares["writing"]:.0%}.
A peel costs {np.exp(np.log(m["peel"]).mean()):.2f} of its parent, as the geometric mean over the cases of two peels each.""",
    )


if __name__ == "__main__":
    main()
