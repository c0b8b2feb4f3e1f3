"""Check `farm standardize` against the simulated truth and against R's glmmTMB.

python reports/standardize.py      writes reports/standardize.md, in about two minutes
"""

import os
import platform
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
SIMULATION = runpy.run_path(str(ROOT / "grids/logbook/simulate.py"))
ROWS = 10_000

GLMMTMB = """
suppressMessages(library(glmmTMB))
given <- commandArgs(trailingOnly = TRUE)
d <- subset(read.csv(given[1]), catch > 0)
d$cpue <- d$catch / d$hooks
response <- if (given[2] == "gamma") "cpue" else "log(cpue)"
family <- if (given[2] == "gamma") Gamma(link = "log") else gaussian()
fit <- glmmTMB(as.formula(paste(response, "~ 0 + factor(year) +", given[3])), d, family)
null <- glmmTMB(as.formula(paste(response, "~ 1")), d, family)
n <- length(unique(d$year))
centre <- diag(n) - 1 / n
write.csv(data.frame(
  effect = centre %*% fixef(fit)$cond[1:n],
  se = sqrt(diag(centre %*% vcov(fit)$cond[1:n, 1:n] %*% centre)),
  r2 = 1 - exp(-2 / nrow(d) * as.numeric(logLik(fit) - logLik(null)))
), given[4], row.names = FALSE)
"""
MIXED = "area + scale(soak_time) + (1 | vessel) + (1 | month)"
CASES = (
    ("gamma, terms selected", "gamma", "", MIXED),
    ("lognormal, terms selected", "lognormal", "", MIXED),
    (
        "gamma, vessel fixed",
        "gamma",
        "--fixed area,vessel --continuous soak_time --random month",
        "area + vessel + scale(soak_time) + (1 | month)",
    ),
)


def glmmtmb(logbook: Path, family: str, terms: str) -> pd.DataFrame:
    """R's year effects less their mean, their SEs, and the model's pseudo-R²."""
    script, answer = logbook.with_name("fit.R"), logbook.with_name("glmmtmb.csv")
    script.write_text(GLMMTMB)
    subprocess.run(["Rscript", script, logbook, family, terms, answer], check=True)
    return pd.read_csv(answer)


def centred(index: np.ndarray) -> np.ndarray:
    """An index on the log scale, less its mean."""
    return np.log(index) - np.log(index).mean()


def worst(gap: np.ndarray) -> str:
    """The largest of some differences in logs, as a percentage."""
    return f"{np.expm1(np.abs(gap).max()):.2%}"


def measure(folder: Path, family: str, options: str, terms: str) -> dict[str, str]:
    """One case's column of the table."""
    logbook, output = folder / "logbook.csv", folder / "out"
    SIMULATION["logbook"](ROWS, family=family).to_csv(logbook, index=False)
    words = ["standardize", logbook, "--output", output, "--family", family, *options.split()]
    before, start = os.times(), time.perf_counter()
    subprocess.run([sys.executable, "-m", "farm", *words], check=True, capture_output=True)
    seconds, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
    sheets = pd.read_excel(output / "standardize.xlsx", sheet_name=None)
    kept = sheets["terms"].query("outcome == 'kept'")
    ours = centred(pd.read_csv(output / "index.csv")["cpue"].to_numpy())
    se, truth = pd.read_csv(output / "se.csv")["cpue"].to_numpy(), centred(SIMULATION["TRUTH"])
    theirs, nominal = glmmtmb(logbook, family, terms), centred(sheets["years"]["nominal"])
    inside = int((np.abs(ours - truth) < 1.96 * se).sum())
    return {
        "Terms kept": ", ".join(kept["term"]),
        "Largest gap from glmmTMB": worst(ours - theirs["effect"]),
        "SE over glmmTMB's": f"{(se / theirs['se']).min():.2f} to {(se / theirs['se']).max():.2f}",
        "Pseudo-R², and glmmTMB's": f"{kept['pseudo-R2'].iloc[-1]:.4f}, {theirs['r2'][0]:.4f}",
        "Largest gap from the truth": worst(ours - truth),
        "The same for glmmTMB": worst(theirs["effect"] - truth),
        "The same for nominal CPUE": worst(nominal - truth),
        "Years within 1.96 SE of the truth": f"{inside} of {len(truth)}",
        "Whole command: seconds, CPU seconds": f"{seconds:.0f}, {cpu:.0f}",
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        columns = {name: measure(Path(folder), *case) for name, *case in CASES}
    table = pd.DataFrame(columns)
    version = ["Rscript", "-e", "cat(format(packageVersion('glmmTMB')))"]
    lines = [
        "# CPUE standardisation against the truth and glmmTMB",
        "",
        f"`python reports/standardize.py` wrote this page, on {os.cpu_count()} {platform.machine()} "
        f"cores under a load of {os.getloadavg()[0]:.1f}, with glmmTMB "
        f"{subprocess.check_output(version, text=True)}.",
        "",
        f"The logbook is simulated by `grids/logbook/simulate.py`: {ROWS:,} sets in 20 years by 24 "
        "vessels that come and go. The later 12 catch 50% more, which hides most of a decline. "
        "Depth has no effect. Each index is compared year by year, after division by its "
        "geometric mean.",
        "",
        "| | " + " | ".join(table.columns) + " |",
        "|---" * (len(columns) + 1) + "|",
        *(f"| {name} | {' | '.join(row)} |" for name, row in table.iterrows()),
    ]
    Path(__file__).with_suffix(".md").write_text(text := "\n".join(lines) + "\n", "utf-8")
    print(text)


if __name__ == "__main__":
    main()
