"""A Stock Synthesis run, from its Report.sso and the covar.sso beside it. See docs/other-tools.md."""

import gzip
import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from farm.errors import InputError, listing
from farm.inputs.other_results import MOST_YEARS, Estimates, log_sd
from farm.inputs.stock import Array

MAX_BYTES = 2_000_000_000
MAX_LINE = 1_000_000

_POINTS = {
    "K": ("SSB_unfished", "SSB_Unfished"),
    "MSY": ("Dead_Catch_MSY", "TotYield_MSY"),
    "Bmsy": ("SSB_MSY",),
    "Fmsy": ("annF_MSY", "Fstd_MSY"),
}
"""Each reference point's labels, in version 3.30 and in 3.24."""

_MOST_GRADIENT = 0.01
_MOST_VALUE = 1e30
_RERUN = "in starter.ss, and run Stock Synthesis again."


@dataclass
class _Report:
    """The derived quantities with their standard errors, and the lines of the form `key: text`."""

    derived: dict[str, tuple[float, float]] = field(default_factory=dict)
    stated: dict[str, str] = field(default_factory=dict)
    last_year: int | None = None


def read_run(path: Path, span: range | None) -> Estimates:
    """The ratios in the fitted years of `span`, and the reference points, with their covariance."""
    report = _read_report(path)
    level = _share_of_bmsy(path, report)
    if report.last_year is None:
        raise InputError(f"{path} does not say in which year the data end. Write the full report.")
    years = [
        year
        for label in report.derived
        if re.fullmatch(r"Bratio_\d{1,4}", label)
        and f"F_{(year := int(label[7:]))}" in report.derived
        if year <= report.last_year and (span is None or year in span)
    ]
    last = min(report.last_year, span[-1] if span else report.last_year)
    if last not in years:
        raise InputError(
            f"{path} lacks Bratio_{last} or F_{last}. Check `years`, and the years of sdreport {_RERUN}"
        )
    first = next(year for year in range(last, -2, -1) if year not in years) + 1
    kept = range(max(first, last + 1 - MOST_YEARS), last + 1)
    points = {
        name: label
        for name, labels in _POINTS.items()
        for label in labels
        if report.derived.get(label, (0, 0))[0] > 0
    }
    labels = [f"{kind}_{year}" for kind in ("Bratio", "F") for year in kept] + list(points.values())
    values, errors = np.array([report.derived[label] for label in labels]).T
    fine = (values >= 0) & (errors >= 0) & (np.maximum(values, errors) < _MOST_VALUE)
    fine[: len(kept)] &= values[: len(kept)] > 0
    if not fine.all():
        at = int(fine.argmin())
        raise InputError(
            f"{path}: {labels[at]} is {values[at]:g} ± {errors[at]:g}. Check that the run converged."
        )
    if not errors.any():
        raise InputError(f"{path} has no standard errors. Run Stock Synthesis without -nohess.")
    covar = path.with_name("covar.sso" + ".gz" * _packed(path))
    spread, axes = np.linalg.eigh(_correlations(covar, labels, errors))
    root = (axes * np.sqrt(np.maximum(spread, 0))) @ axes.T  # rounding leaves some just below 0
    loadings = (log_sd(values, errors) / np.linalg.norm(root, axis=1))[:, None] * root
    values[: len(kept)] *= level
    return Estimates(kept, values, loadings, tuple(points), list(_warnings(path, report, points)))


def _packed(path: Path) -> bool:
    """FLR keeps a run's files as Report.sso.gz and covar.sso.gz."""
    return path.suffix.lower() == ".gz"


def _lines(path: Path) -> Iterator[list[str]]:
    try:
        size, read = path.stat().st_size, 0
        with (gzip.open if _packed(path) else open)(path, "rt", encoding="latin-1") as file:
            while line := file.readline(MAX_LINE):
                if max(size, read := read + len(line)) > MAX_BYTES:
                    raise InputError(f"{path} is larger than the limit of {MAX_BYTES / 1e9:g} GB.")
                yield line.split(None, 9)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is not a whole gzip file. Copy it again.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Keep a run's Report.sso and covar.sso in one folder."
        ) from None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _read_report(path: Path) -> _Report:
    report, section = _Report(), ""
    for words in _lines(path):
        if not words:
            section = "" if report.derived else section
        elif words[0] in ("DERIVED_QUANTITIES", "TIME_SERIES"):
            section = words[0]
        elif words[0].endswith(":"):
            report.stated.setdefault(words[0][:-1], " ".join(words[1:]))
        elif section == "DERIVED_QUANTITIES" and len(words) > 2 and words[1] != "Value":
            report.derived.setdefault(words[0], (_number(words[1]), _number(words[2])))
        elif section == "TIME_SERIES" and words[2:3] == ["TIME"] and words[1].isdecimal():
            report.last_year = max(int(words[1][:9]), report.last_year or 0)
    if (stated := report.stated.get("End_year", "")).isdecimal():
        report.last_year = int(stated[:9])
    if not report.derived:
        raise InputError(
            f"{path} has no DERIVED_QUANTITIES. Name the Report.sso of a finished run."
        )
    return report


def _share_of_bmsy(path: Path, report: _Report) -> float:
    """The share of Bmsy that Bratio is relative to. Any basis but MSY is refused."""
    biomass = report.stated.get("B_ratio_denominator", "not stated")
    fishing = next(
        (
            report.stated[key]
            for key in ("F_std_report_basis", "F_report_basis")
            if key in report.stated
        ),
        "not stated",
    )
    share, wrong = re.fullmatch(r"([1-9]\d{0,2})%\*B_MSY", biomass), {}
    if not share:
        wrong[f"Bratio is relative to {biomass[:80]}"] = (
            "the depletion basis to 2 and its fraction to 1"
        )
    if not fishing.startswith("(F)/(Fmsy)") or re.search(";(log|multi)", fishing):
        wrong[f"F is reported as {fishing[:80]}"] = "the F report basis to 2"
    if wrong or not share:
        raise InputError(
            f"{path}: {' and '.join(wrong)}, but the Kobe plot needs each year's B/Bmsy and F/Fmsy. "
            f"Set {', and '.join(wrong.values())} {_RERUN}"
        )
    return int(share[1]) / 100


def _correlations(path: Path, labels: list[str], errors: Array) -> Array:
    places = {label: at for at, label in enumerate(labels)}
    found, own = np.full((len(labels),) * 2, np.nan), np.full(len(labels), np.nan)
    for words in _lines(path):
        if len(words) == 9 and (i := places.get(words[6])) is not None:
            if words[7] == "_":
                own[i] = _number(words[8])
            elif (j := places.get(words[7])) is not None:
                found[i, j] = found[j, i] = _number(words[8])
    known = errors < 1e-12
    found[known], found[:, known] = 0, 0
    np.fill_diagonal(found, 1)
    if not (complete := (np.abs(found) <= 1.001).all(axis=1)).all():
        raise InputError(
            f"{path} lacks the correlations of {listing(np.array(labels)[~complete], 3)}. Run Stock "
            "Synthesis again, with its Hessian."
        )
    if not (same := known | np.isclose(own, errors, rtol=0.01, atol=0)).all():
        raise InputError(
            f"{path} is of another run than Report.sso: they give {labels[same.argmin()]} different "
            "standard errors. Copy both from one run."
        )
    return found


def _warnings(path: Path, report: _Report, points: dict[str, str]) -> Iterator[str]:
    gradient = _number(report.stated.get("Convergence_Level", "0").partition(" ")[0])
    if gradient > _MOST_GRADIENT:
        yield f"{path}: its final gradient is {gradient:.3g}, so that run may not have converged."
    label = points.get("Fmsy", "")
    for proxy in ("SPR", "SPRtgt", "Btgt", "F01") if label else ():
        if report.derived.get(label.replace("MSY", proxy)) == report.derived[label]:
            yield f"{path}: its Fmsy is the proxy F_{proxy}, as forecast.ss says, and not an estimate."
