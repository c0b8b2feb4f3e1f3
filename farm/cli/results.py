"""The commands that read a store: its summary, and the advice that follows."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from farm.cli import options
from farm.cli.running import finish
from farm.errors import InputError

if TYPE_CHECKING:
    from farm.results import Results


@options.pooling
def summary(
    results: "Results",
    as_json: options.AsJson = False,
) -> None:
    """Print the ensemble and its members."""
    from farm.cli import show

    if as_json:
        found, members = results._summary_in_parts()
        options.print_summary(found, members)
    else:
        found, members = results._summary_in_parts(show.MOST_ROWS)
        show.summary(found, members)
    finish(found)


def _numbers(text: str | None, option: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")] if text else []
    try:
        if any(part[:1] == "0" and part[1:2].isdigit() for part in parts):  # 20,000 is not 20 and 0
            raise ValueError
        return [float(part) for part in parts]
    except ValueError:
        raise InputError(
            f"{option} takes numbers with commas between them and no thousands separators, such as "
            f"20000,25000, not '{text}'."
        ) from None


def _note_separators(option: str, text: str | None, last_catch: float) -> None:
    """12,500 is a list of two numbers, but not to a user whose fishery lands 12,000 a year."""
    for thousands, rest in re.findall(r"(?<![\d.])(\d{1,3}),(?=(\d{3})(?![\d.]))", text or ""):
        if last_catch / 10 < int(thousands + rest) < 10 * last_catch:
            options.tell(
                f"Note: {option} read {thousands},{rest} as two catches, {thousands} and {rest}. "
                f"If it is one, write {thousands}{rest}."
            )


@options.pooling
def project(
    results: "Results",
    catch: Annotated[
        str | None, typer.Option(metavar="LIST", help="Constant catches, such as 100,150.")
    ] = None,
    harvest: Annotated[
        str | None, typer.Option("--F", metavar="LIST", help="Constant values of F.")
    ] = None,
    of_fmsy: Annotated[
        str | None, typer.Option("--Fmsy", metavar="LIST", help="F in multiples of Fmsy.")
    ] = None,
    rule: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A harvest control rule: ices or hockey_stick, with any settings as in "
            "hockey_stick:limit=0.1,target=0.4. Repeat it for more.",
        ),
    ] = None,
    relative: Annotated[
        bool,
        typer.Option("--relative", help="Catch and F are multiples of the last three years' mean."),
    ] = False,
    reported: Annotated[
        bool,
        typer.Option("--reported", help="Catches are as reported, and the hidden share goes on."),
    ] = False,
    years: Annotated[int, typer.Option(metavar="N", help="Years to project.")] = 10,
    interim: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="The catch of each year before the new one starts."),
    ] = None,
    autocorrelation: Annotated[
        float, typer.Option(metavar="RHO", help="Of the process error.")
    ] = 0.0,
    target: Annotated[
        float | None,
        typer.Option(metavar="P", help="Find the largest catch with this probability of green."),
    ] = None,
    by: Annotated[
        int | None, typer.Option(metavar="YEAR", help="The target's year. Default: the last.")
    ] = None,
    risk: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Find the catch with each probability of overfishing."),
    ] = None,
    rebuild: Annotated[
        float | None,
        typer.Option(metavar="P", help="Give the year of rebuilding with this probability."),
    ] = None,
    as_json: options.AsJson = False,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Project the ensemble, and print the Kobe II strategy matrix."""
    from farm.cli import show_advice

    found = results.project(
        _numbers(catch, "--catch"),
        years,
        F=_numbers(harvest, "--F"),
        Fmsy=_numbers(of_fmsy, "--Fmsy"),
        rules=rule or (),
        relative=relative,
        reported=reported,
        interim=_numbers(interim, "--interim"),
        autocorrelation=autocorrelation,
        target=target,
        by=by,
        risk=_numbers(risk, "--risk"),
        rebuild=rebuild,
        workers=workers,
        cluster=cluster,
    )
    (options.print_json if as_json else show_advice.projection)(found)
    snapshot = results._snapshot
    last_catch = snapshot.stock(next(iter(snapshot.ensembles[0].planned))).catch[-3:].mean()
    _note_separators("--catch", catch, last_catch)
    _note_separators("--interim", interim, last_catch)


@options.pooling
def mse(
    results: "Results",
    procedures: Annotated[
        Path, typer.Argument(metavar="PROCEDURES.toml", help="The harvest rules to compare.")
    ],
    as_json: options.AsJson = False,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Evaluate harvest rules, with the fitted runs as operating models."""
    from farm.cli import show_advice

    found = results.mse(procedures, workers=workers, cluster=cluster)
    (options.print_json if as_json else show_advice.evaluation)(found)


COMMANDS = (summary, project, mse)
