"""The tables that this field's tools write. To teach the reader another, add a row to `LAYOUTS`.

A layout says what the columns of a table hold, where their names alone would not. Whatever the
grid states comes first. Each pattern must match the whole of a column's name, in lower case and
without punctuation: `Std. Error` is `stderror`.
"""

import re
from dataclasses import dataclass

from farm.errors import listing
from farm.inputs import cells
from farm.inputs.names import Meaning, Role
from farm.inputs.table import Table


@dataclass(frozen=True)
class Layout:
    """One tool's table. A column that no pattern matches is treated as in any other table."""

    tool: str = ""
    needs: tuple[str, ...] = ()
    """The columns by which the table is known."""
    first: str = ""
    """A cell of the first column by which it is known too."""
    year: str = ""
    stock: str = ""
    names: str = ""
    catch: str = ""
    index: str = ""
    se: str = ""
    """An SE on the log scale."""
    natural_se: str = ""
    """An SE in the index's units."""
    other: str = ""
    skip: tuple[tuple[str, str], ...] = ()
    """The rows that hold no catch or index to fit: a column, and a pattern for its cell."""
    omits_zeros: bool = False
    """Whether a fleet has no row in a year when it caught nothing."""
    add_up: bool = False
    remark: str = ""

    def meaning(self, name: str, role: Role) -> Meaning | None:
        """What a column holds. One pattern, such as `obs`, may serve either role."""
        errors = f"{self.se}|{self.natural_se}"
        patterns: dict[Meaning, str] = {"index_se": errors, "index": self.index}
        patterns |= {"catch": self.catch, "other": f"{self.other}|{self.names}"}
        return next((m for m in (role, *patterns) if matches(patterns[m], name)), None)


_BOUNDS = r"(asymp)?(l|u|lower|upper)(cl|ci|hpd)?|lwr|upr|conf(low|high)|[qx]?\d+"
_FAO_TOTALS = (("country.*", r"Totals? - .*|FAO\b.*"),)

LAYOUTS = (
    Layout(
        "r4ss",
        needs=("fleet", "obs", "exp", "yr|time"),
        year="yr",
        names="fleetname|name",
        catch="obs",
        index="obs",
        se="se",
        other=".*",
        skip=(("use", r"-1|0"), ("yr", "INIT|VIRG")),
        omits_zeros=True,
        remark="Check that the fleets are in one unit, which the table does not give.",
    ),
    Layout(
        "Stock Synthesis",
        needs=(
            "year|yr",
            "seas|season|month",
            "fleet|index",
            "catch|obs|est|value|cpue",
            "se|selog|logse|stderr|catchse",
        ),
        names="fleet|index",
        catch="catch|obs|value",
        index="obs|est|value|cpue",
        se="se|selog|logse|stderr",
        other="seas|season|month|catchse",
        skip=(("year|yr|fleet|index", r"-\d+"),),  # equilibrium catch, end marks, rows not fitted
        omits_zeros=True,
        remark="Check that the fleets are in one unit, which the table may not give.",
    ),
    Layout(
        "VAST",
        needs=("estimate(metrictons)?", "sdlog|stderrorforlnestimate"),
        year="year|time",
        names="fleet",
        index="estimate(metrictons)?",
        se="sdlog|stderrorforlnestimate",
        natural_se="sdmt|stderrorforestimate",
        other="units?|category|stratum",
    ),
    Layout(
        "sdmTMB",
        needs=("est", "lwr", "upr", "logest"),
        index="est",
        se="se",
        natural_se="senatural",
        other="lwr|upr|logest|maxgradient",
    ),
    Layout("SPiCT", needs=("timec", "obsc"), year="timec", catch="obsc", other=".*"),
    Layout(
        "SPiCT",
        needs=(r"timei\d*", r"obsi\d*"),
        year=r"timei\d*",
        index=r"obsi\d*",
        other=r"(time|obs|stdevfac|dt)[cie]\d*",
        skip=(("timei", "|NA"),),  # beside a longer series of catches
    ),
    Layout(
        "ICES's SAG",
        needs=("year", "ssb|stocksize", "(low|high)(ssb|stocksize)|assessmentyear"),
        year="year",
        catch="catches|landings|discards|ibc|unallocatedremovals",
        index="ssb|stocksize",
        other=".*",
    ),
    Layout(
        "FAO's FishStat",
        needs=("speciesalpha3code", "value"),
        year="period|year",
        stock="speciesalpha3code",
        names="(country)?uncode|areacode",
        catch="value",
        other=".*",
        omits_zeros=True,
    ),
    Layout(
        "FAO's FishStat",
        needs=("country(name(en)?|country)", "unit(name)?|measure.*"),
        stock="(asfis)?species(name(en)?|asfisspecies)",
        names="country(name(en)?|country)|(faomajor)?fishingarea(name(en)?|faomajorfishingarea)",
        catch=r"x?\d{4}",
        skip=_FAO_TOTALS,
        omits_zeros=True,
    ),
    Layout(
        "NOAA's landings",
        needs=("year", "pounds", "dollars", "collection|nmfsname|afsname"),
        stock="nmfsname|afsname",
        names="collection",
        catch="pounds|metrictons",
        other=".*",
        omits_zeros=True,
        add_up=True,
    ),
    Layout("RAM Legacy", needs=("stockid", "tcbest"), catch="tcbest", other=".*"),
    Layout(
        "openMSE",
        needs=("year",),
        first="CV Catch",
        catch=r"\d{4}",
        index=r"\d{4}",
        skip=(("year", r"(?!(Catch|(CV )?(Abundance index|Index \d+))$).*"),),
    ),
    Layout(
        "a model's summary in R",  # brms, rstan, posterior and emmeans
        needs=("estimate|mean|median|response|rate", "esterror|semean|rhat|df"),
        index="estimate|mean|median|response|rate",
        natural_se="esterror|sd|se",
        other=f"{_BOUNDS}|semean|mad|rhat|neff|ess(bulk|tail)|df|null|[tz]ratio|pvalue",
    ),
    Layout(
        "a model's summary in R",  # predict, broom, ggeffects and tidybayes
        needs=("fit|fitted|estimate|predicted|value|epred", "sefit|conflow|width"),
        index="fit|fitted|estimate|predicted|value|epred",
        other=f"{_BOUNDS}|width|residualscale|statistic|pvalue|svalue|df|group|rowid",
    ),
)


def matches(pattern: str, name: str) -> bool:
    """Whether a column's name fits one of a layout's patterns."""
    return bool((plain := cells.spelling(name)) and re.fullmatch(pattern, plain))


def columns(pattern: str, table: Table) -> list[int]:
    """The columns whose names fit a pattern."""
    return [i for i, name in enumerate(table.header) if matches(pattern, name)]


def recognise(table: Table, role: Role) -> Layout:
    """The first layout that a table has and that holds this role, or else one that says nothing."""
    for layout in LAYOUTS:
        marked = not layout.first or layout.first in table.text(0)
        if marked and all(columns(pattern, table) for pattern in layout.needs):
            held = columns(layout.catch if role == "catch" else layout.index, table)
            named = (table.text(column) for column in columns(layout.names, table))
            if held and all(map(cells.are_labels, named)):
                return layout
    return Layout()


def used_rows(layout: Layout, table: Table) -> list[int]:
    """The rows, less those that the layout skips."""
    marks = [(column, cell) for name, cell in layout.skip for column in columns(name, table)]
    unused = {
        row: number
        for row, (number, text) in enumerate(table.rows)
        if any(re.fullmatch(cell, text[column]) for column, cell in marks)
    }
    if unused:
        table.note(f"left out row {listing(unused.values())}, as no data in this layout.")
    return [row for row in range(len(table.rows)) if row not in unused]
