"""The tables that every assessment has, as text for the reports."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from farm.ensemble import quantiles
from farm.ensemble.diagnostics import stationarity_tests
from farm.ensemble.kobe import COLOURS
from farm.ensemble.member import Diagnostics
from farm.ensemble.pooling import Ensemble
from farm.grid.axes import toml_text
from farm.priors import Prior
from farm.report import words
from farm.report.figures.fits import Run
from farm.report.figures.parameters import by_index
from farm.report.figures.pool import Pool
from farm.report.tables.summary import run_label
from farm.report.tables.text import TextTable

Row = Mapping[str, Any]


def _interval(points: Mapping[str, float], width: float) -> str:
    ends = (points.get(f"{50 + side * width / 2:g}") for side in (-1, 1))
    return " to ".join(map(words.number, ends))


def management(pool: Pool, found: Row) -> TextTable:
    """The catch, the reference points, the ratios and the probabilities."""
    definition, year, kobe = pool.rule.definition, found["year"], found["kobe"]
    widths, rows = sorted(set(definition.intervals)), []
    caught = [pool.snapshot.stock(run).catch[pool.columns(run)] for run in pool.weights]
    known = {run: x for run, x in zip(pool.weights, caught, strict=True) if np.isfinite(x).all()}
    if known:
        catch = np.average(list(known.values()), 0, [pool.weights[run] for run in known])
        recent = pool.years[-5:]
        rows.append([f"Catch in {pool.year}", words.number(catch[-1])])
        rows.append([f"Mean catch, {recent[0]}-{recent[-1]}", words.number(catch[-5:].mean())])
    for name in ("MSY", "Fmsy", "Bmsy", "K", "B_Bmsy", "F_Fmsy", "B_K"):
        if points := found["quantities"].get(name):
            span = definition.fishing_years if name == "F_Fmsy" else definition.biomass_years
            when = (
                f", mean of {span[0]}-{span[1]}"
                if span and span[0] < span[1]
                else f" in {span[0] if span else pool.year}"
            )
            when = (
                when.replace(" in ", " at the end of ")
                if pool.rule.at_end and name[0] == "B"
                else when
            )
            label = words.symbol(name) + when * ("_" in name)
            rows.append(
                [label, words.number(points["50"]), *(_interval(points, w) for w in widths)]
            )
    chances = {
        "Probability of being overfished": kobe["yellow"] + kobe["red"],
        "Probability of overfishing": kobe["orange"] + kobe["red"],
        "Probability of biomass below its limit": found.get("p_below_limit"),
        "Probability of fishing above its limit": found.get("p_above_fishing_limit"),
    } | {f"Probability of {colour}": kobe[colour] for colour in COLOURS}
    rows += [[name, words.percent(share)] for name, share in chances.items() if share is not None]
    header = ["Quantity", "Estimate", *(f"{width:g}% interval" for width in widths)]
    note = " ".join(
        [
            "Estimates are medians, and catches the runs' weighted mean.",
            str(definition),
            *found["caveats"],
        ]
    )
    padded = [row + [""] * (len(header) - len(row)) for row in rows]
    return TextTable(f"Management summary for {year}", header, padded, note=note)


def by_year(pool: Pool) -> TextTable:
    """B, F and the ratios."""
    names = [name for name in ("B", "F", "B_K", "B_Bmsy", "F_Fmsy") if pool.has(name)]
    bands, width = [pool.bands(name) for name in names], max(pool.rule.definition.intervals)
    rows = [
        [
            str(year),
            *("{} ({}-{})".format(*map(words.number, q[[len(q) // 2, 0, -1], at])) for q in bands),
        ]
        for at, year in enumerate(pool.years)
    ]
    note = (
        f"Medians and {width:g}% intervals, from a sample of the draws. B is at the year's start."
    )
    return TextTable(
        "Biomass and fishing by year", ["Year", *map(words.symbol, names)], rows, note=note
    )


def pooled_otherwise(found: Row) -> TextTable:
    """The Kobe probabilities under each scheme of weights that applies."""
    ways = {f"{scheme} weights": kobe for scheme, kobe in found["kobe_by_weights"].items()}
    if fitted := found.get("without_catch_only"):
        ways[f"no catch-only runs, in {fitted['year']}"] = fitted["kobe"]
    rows = [
        [way, *(f"{kobe[colour]:.1%}" for colour in COLOURS)] for way, kobe in ways.items() if kobe
    ]
    return TextTable(
        "Status under other weights", ["Pooled with", *map(str.capitalize, COLOURS)], rows
    )


def priors_and_posteriors(run: Run, ensemble: Ensemble) -> TextTable:
    """A run's single-number quantities, each beside any prior."""
    stated = run.model.priors() if run.model else {}
    width, found, rows = max(ensemble.definition.intervals), run.member.diagnostics, []
    for name, sketch in run.member.sketches.items():
        points, prior = quantiles.points(sketch, ensemble.definition.points), stated.get(name)
        fixed = sketch[0] == sketch[-1]
        rows.append(
            [
                words.symbol(name)
                + f" in {run.member.entry.last_year}" * (name in run.member.status.sketches),
                _prior(prior) if prior else "",
                words.number(points["50"]),
                "" if fixed else _interval(points, width),
                *_p_values(found, name),
            ]
        )
    for name, (draws, prior) in (indexed := by_index(run)).items():
        points = {at: np.quantile(draws, x) for at, x in ensemble.definition.points.items()}
        varies, chained = np.ptp(draws) > 0, bool(found.get("geweke_p"))
        tested = stationarity_tests({name: draws}) if varies and chained else Diagnostics()
        rows.append(
            [
                name,
                _prior(prior) if prior else "",
                words.number(points["50"]),
                _interval(points, width) if varies else "",
                *_p_values(tested, name),
            ]
        )
    for name, points in run.member.head["quantities"].items():
        if "97.5" in points and "[" in name and name not in indexed:
            shown = _interval(points, 95) + " (95%)" * (width != 95)
            rows.append([name, "", words.number(points["50"]), shown, "", ""])
    header = ["Quantity", "Prior", "Median", f"{width:g}% interval", "Geweke p", "Heidel. p"]
    kept = [at for at in range(len(header)) if any(row[at] for row in rows)]
    return TextTable(
        "Priors and posteriors" if 1 in kept else "Posteriors",
        [header[at] for at in kept],
        [[row[at] for at in kept] for row in rows],
        1 + (1 in kept),
        f"Of the run {run.stamp}.",
    )


def _p_values(found: Diagnostics, name: str) -> list[str]:
    both = (found.get("geweke_p", {}).get(name), found.get("heidelberger_welch_p", {}).get(name))
    return ["" if p is None else "<0.01" if p < 0.01 else f"{p:.2f}" for p in both]


def without_each_index(run: Run) -> TextTable:
    """The RMSE of each refit without an index, and how far it moves the status."""
    found, ratios, rows = run.member.diagnostics, ("B_Bmsy", "F_Fmsy"), []
    for index, at in run.snapshot.design.drops.get(run.at, {}).items():
        changes = found.get("influence", {}).get(index, {})
        rows.append(
            [
                index,
                run.snapshot.members[at].state,
                words.number(found.get("rmse_without", {}).get(index)),
                *(f"{changes[name]:+.1%}" if name in changes else "-" for name in ratios),
            ]
        )
    header = ["Left out", "State", "RMSE (%)", *(f"Change in {words.symbol(x)}" for x in ratios)]
    note = (
        f"Of the run {run.stamp}, whose RMSE with every index is "
        f"{words.number(found.get('rmse_percent'))}%. The changes are in the medians of "
        f"{run.member.entry.last_year}."
    )
    return TextTable("Refits without each index", header, rows, 2, note)


def _prior(prior: Prior) -> str:
    if prior.fixed or prior.kind == "flat":
        return "fixed" if prior.fixed else "flat"
    given = prior.to_json()
    assert isinstance(given, dict)
    form = given.pop("dist", "lognormal").replace("_", " ")
    return f"{form}: {', '.join(f'{key} {words.number(x)}' for key, x in given.items())}"


def _exact(value: float) -> str:
    """Data keep their digits, so that they can be checked against their source."""
    return f"{value:,.0f}" if value >= 1e5 else f"{value:,.6g}"


def data(run: Run) -> TextTable:
    """A run's catch and indices."""
    stock = run.stock
    columns = {"Catch": list(map(_exact, stock.catch))} if stock.has_catch else {}
    for i, name in enumerate(stock.index_names):
        errors = stock.index[:, i] * np.nan if stock.index_se is None else stock.index_se[:, i]
        columns[f"{name} "] = [
            "" if x != x else _exact(x) + f" ({se:.2f})" * bool(se == se)
            for x, se in zip(stock.index[:, i], errors, strict=True)
        ]
    rows = [list(row) for row in zip(map(str, stock.years), *columns.values(), strict=True)]
    note = f"Of the run {run.stamp}." + " Standard errors are on the log scale." * (
        stock.index_se is not None
    )
    return TextTable(
        "Data", ["Year", *map(str.rstrip, columns)], rows if columns else [], note=note
    )


def design(ensemble: Ensemble) -> TextTable:
    """What each level sets."""
    rows = []
    for axis, levels in ensemble.design.source.get("axes", {}).items():
        for label, settings in levels.items() if isinstance(levels, dict) else ():
            rows.append([axis, label, toml_text(settings)[1:-1].strip() or "as the base"])
        rows += [[axis, "", toml_text(levels)]] if isinstance(levels, list) else []
    return TextTable("The grid's levels", ["Axis", "Level", "Settings"], rows[:60], 3)


def left_out(members: Sequence[Row]) -> TextTable:
    """The runs without weight, and why."""
    rows = [
        [
            run_label(member["levels"], brief=True) or member["model"],
            member["id"][:8],
            f"{member['left_out'].rstrip('.')}. {member['advice'] or ''}".strip(),
            f"{100 * member['planned_weight']:.3g}%",
        ]
        for member in members
        if member["left_out"]
    ]
    return TextTable("Runs that are left out", ["Run", "Id", "Why", "Planned weight"], rows, 3)
