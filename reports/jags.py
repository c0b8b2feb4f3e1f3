"""The production model in JAGS, from the equations in docs/models/production.md, for comparing speed.

It covers the settings that the reference cases use. It has none of JABBA's extra outputs, so it runs
faster than JABBA does.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

BURN_IN, THIN = 5000, 5
WATCHED = ("K", "r", "B_Bmsy", "F_Fmsy")


def _prior(name: str, prior) -> str:
    if prior.fixed:
        return f"{name} <- {prior.a}"
    if prior.kind == "lognormal":
        return f"{name} ~ dlnorm({np.log(prior.a)}, {prior.b**-2})"
    return f"{name} ~ dbeta({prior.a}, {prior.b})"


def program(model) -> tuple[str, dict, dict]:
    """The program, its data and its starting values."""
    s, stock, years = model.settings, model.stock, len(model.stock.catch)
    year, index = np.nonzero(np.isfinite(stock.index))
    groups = []
    for shared in (s.share_q, s.share_obs_sd):
        first = {name: group[0] for group in shared for name in group}
        groups.append(
            np.unique([first.get(n, n) for n in stock.index_names], return_inverse=True)[1][index]
            + 1
        )
    se = np.zeros(len(year)) if stock.index_se is None else stock.index_se[year, index]
    data = {
        "N": years,
        "reported": stock.catch,
        "n": len(year),
        "year": year + 1,
        "I": stock.index[year, index],
        "q_of": groups[0],
        "sd_of": groups[1],
        "zero": np.zeros(years),
        "known": se**2 + np.array([s.fixed_obs_sd[name] for name in stock.index_names])[index] ** 2,
        "quiet": (np.array(stock.years) < s.process_error_from).astype(int),
    }
    lines = [_prior(*pair) for pair in (("K", s.K), ("r", s.r), ("start", s.initial_depletion))]
    lines.append("m <- 1.001" if s.shape.fixed and s.shape.a == 1 else _prior("m", s.shape))
    if s.process_sd.fixed:
        lines.append(f"tight <- {s.process_sd.a**-2}")
    else:
        lines.append(f"tight ~ dgamma({s.process_sd.a}, {s.process_sd.b})")
        lines.append("zero_sd ~ dnorm(max(-log(tight) / 2 - log(0.2), 0), 1000)")
        data["zero_sd"] = 0
    extra = "extra[j] <- 0"
    if not s.extra_obs_sd.fixed:
        extra = "trust[j] ~ dgamma(0.001, 0.001); extra[j] <- 1 / trust[j]; zero_obs[j] ~ dnorm(max(log(extra[j]) / 2, 0), 1000)"
        data["zero_obs"] = np.zeros(groups[1].max())
    catch = "C[t] <- reported[t]"
    if error := s.catch_error:
        size = "abs(e[t])" if error.under_reported else "e[t]"
        catch = f"e[t] ~ dnorm(0, {error.log_sd**-2}); C[t] <- reported[t] * exp({size})"
    for number, prior in enumerate(s.status_prior):
        lines.append(
            f"status{number} ~ dnorm(log(P[{prior.year - stock.first_year + 1}]), {prior.log_sd**-2})"
        )
        data[f"status{number}"] = np.log(prior.median)
    taper = f" * min(1, P[t] / {s.impaired_below})" if s.impaired_below else ""
    low, high = np.log(s.depletion_bounds)
    priors = "\n  ".join(lines)
    text = f"""model {{
  {priors}
  for (j in 1:{groups[0].max()}) {{ q[j] ~ dunif(0, 1000) }}
  for (j in 1:{groups[1].max()}) {{ {extra} }}
  centre[1] <- log(start)
  for (t in 1:(N - 1)) {{
    centre[t + 1] <- log(max(P[t] + r / (m - 1) * P[t] * (1 - pow(P[t], m - 1)){taper} - C[t] / K, 0.001))
  }}
  for (t in 1:N) {{
    {catch}
    P[t] ~ dlnorm(centre[t], ifelse(quiet[t], 10000, tight))
    zero[t] ~ dnorm(max(log(P[t]) - {high}, 0) + max({low} - log(P[t]), 0), 1000)
  }}
  for (i in 1:n) {{ I[i] ~ dlnorm(log(q[q_of[i]] * K * P[year[i]]), 1 / (known[i] + extra[sd_of[i]])) }}
  B_Bmsy <- P[N] * pow(m, 1 / (m - 1))
  F_Fmsy <- C[N] / (K * P[N]) * m / r
}}"""
    level = np.bincount(groups[0], data["I"])[1:] / np.bincount(groups[0])[1:]
    start = {"K": s.K.a, "r": s.r.a, "P": np.linspace(0.95, 0.5, years), "q": level / (0.6 * s.K.a)}
    return text, data, start


def _dump(values: dict) -> str:
    return "".join(
        f'"{name}" <- c({", ".join(map(repr, np.ravel(x).tolist()))})\n'
        for name, x in values.items()
    )


def sample(model, iterations: int) -> tuple[float, dict]:
    """The CPU seconds of 2 chains of this many iterations, and their draws by chain."""
    text, data, start = program(model)
    script = ['model in "model.bug"', 'data in "data.R"', "compile, nchains(2)"]
    script += [f'parameters in "start{c}.R", chain({c})' for c in (1, 2)]
    script += [
        "initialize",
        f"update {BURN_IN}",
        *(f"monitor {name}, thin({THIN})" for name in WATCHED),
    ]
    script += [f"update {iterations - BURN_IN}", "coda *", "exit"]
    files = {"model.bug": text, "data.R": _dump(data), "script": "\n".join(script) + "\n"}
    for chain in (1, 2):
        files[f"start{chain}.R"] = (
            _dump(start | {".RNG.seed": chain}) + '".RNG.name" <- "base::Mersenne-Twister"\n'
        )
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_text(content)
        before = sum(os.times()[2:4])
        done = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
        seconds = sum(os.times()[2:4]) - before
        if not Path(folder, "CODAchain2.txt").exists():
            raise SystemExit(f"JAGS failed:\n{done.stdout[-1000:]}{done.stderr}")
        chains = np.array([np.loadtxt(Path(folder, f"CODAchain{c}.txt"))[:, 1] for c in (1, 2)])
        rows = pd.read_csv(Path(folder, "CODAindex.txt"), sep=" ", header=None).itertuples(
            index=False
        )
    return seconds, {name: chains[:, first - 1 : last] for name, first, last in rows}


def worst_ess(draws: dict, count: int | None = None) -> float:
    """The lowest bulk ESS among the watched quantities, in each chain's first `count` draws."""
    return min(float(array_stats.ess(x[:, :count], method="bulk")) for x in draws.values())
