"""What a reader must know before trusting a pooled result. Every output that pools gives these."""

from collections.abc import Callable, Iterator, Sequence

from farm.ensemble import filters, weights
from farm.ensemble.member import Member
from farm.ensemble.pooling import Ensemble
from farm.errors import listing


def of(ensembles: Sequence[Ensemble]) -> list[str]:
    """The warnings of a grid's ensembles, the gravest first."""
    design, chosen = ensembles[0].design, {run for one in ensembles for run in one.planned}
    found = [*_lost(ensembles), *_refits(ensembles[0].members, design.members)]
    if any(ensembles[0].members[run].convergence.approximate for run in chosen):
        found.append(
            "Results are approximate: they come from a normal approximation at the posterior mode. "
            "Do not base advice on them."
        )
    found += [*_caveats(ensembles), *_scores(ensembles)]
    for year in sorted({one.year for one in ensembles if len(one.last_years) > 1}):
        found.append(
            f"Runs end in different years. They are pooled in {year}, the last that all cover."
        )
    return list(dict.fromkeys(found)) + design.warnings_of(chosen)


def percent(share: float) -> str:
    """A probability to the nearest percent, never rounded to a certainty that it is not."""
    if 0 < share < 0.005 or 0.995 <= share < 1 - 1e-9:
        return "<1%" if share < 0.5 else ">99%"
    return f"{share:.0%}"


def _group(ensemble: Ensemble) -> str:
    return ", ".join(f"{axis} = {level}" for axis, level in ensemble.group.items())


def _lost(ensembles: Sequence[Ensemble]) -> Iterator[str]:
    members, planned = ensembles[0].members, len({run for one in ensembles for run in one.planned})

    def loss(lost: Callable[[Ensemble, int], bool]) -> tuple[str, str]:
        """How many runs are lost, and how much weight in the group that loses most."""
        runs = [[run for run in one.planned if lost(one, run)] for one in ensembles]
        shares = [
            sum(map(one.planned.__getitem__, x)) for one, x in zip(ensembles, runs, strict=True)
        ]
        count, worst = len(set().union(*runs)), ensembles[shares.index(max(shares))]
        where = f" of {_group(worst)}, the group that loses most" if len(ensembles) > 1 else ""
        share = f"{percent(max(shares))} of the planned weight{where}"
        return f"{count:,} of {planned:,} runs" if count else "", share

    runs, share = loss(lambda _, run: members[run].state == "pending")
    if runs:
        yield (
            f"The grid is unfinished: {runs} are not fitted yet, with {share}. These results cover "
            "only the others, and will change."
        )
    if damaged := sum(member.damaged for member in members):
        yield f"{damaged} stored run(s) are missing or damaged. `farm run` refits them."
    runs, share = loss(lambda _, run: members[run].state in ("failed", "unconverged"))
    if runs:
        yield f"{runs} failed or did not converge, and are left out: {share}."
    admitted = {id(one): set(one.admitted) for one in ensembles}
    runs, share = loss(
        lambda one, run: (
            members[run].state == "converged"
            and one.planned[run] > 0
            and run not in admitted[id(one)]
        )
    )
    if runs:
        yield f"Filters leave out {runs}: {share}."


def _refits(members: Sequence[Member], first: int) -> Iterator[str]:
    if lacking := sum(member.state != "converged" for member in members[first:]):
        yield (
            f"{lacking} of {len(members) - first} diagnostic refits are pending, failed or "
            "unconverged, so some runs lack Mohn's rho, MASE or an index's influence."
        )


def caveat_sentences(ensemble: Ensemble) -> list[str]:
    """What the families say of the reference points, with B/K to go by in their place."""
    B_K = ensemble.ratio("B_K") if ensemble.caveats else None
    instead = (
        f" Go by B/K, which is {B_K['50']:.2f} ({B_K['2.5']:.2f} to {B_K['97.5']:.2f})."
        if B_K
        else ""
    )
    return [
        f"In runs with {percent(weight)} of the weight, {caveat}.{instead}"
        for caveat, weight in ensemble.caveats.items()
    ]


def _caveats(ensembles: Sequence[Ensemble]) -> Iterator[str]:
    for one in ensembles:
        for sentence in caveat_sentences(one):
            yield f"{_group(one)}: {sentence}" if one.group else sentence


def _scores(ensembles: Sequence[Ensemble]) -> Iterator[str]:
    first = ensembles[0]
    design, members = first.design, first.members

    def named(test: Callable[[Member], bool]) -> str:
        cells = {run: one.run_cells[run] for one in ensembles for run in one.admitted}
        levels = {run: design.levels(cells[run]) for run in cells if test(members[run])}
        return listing(
            (
                f"{', '.join(f'{k} = {x}' for k, x in own.items())} ({members[run].entry.id[:8]})"
                for run, own in levels.items()
            ),
            4,
        ).strip()

    for test in first.filters:
        if runs := named(lambda member, test=test: not test.scores(member)):  # type: ignore[misc]
            yield f"The filter {test.text} cannot score these runs, which stay in: {runs}."
    for test in filters.one_sided(first.filters):
        yield (
            f"The filter {test.text} has one side, so it keeps any bias on the other. The usual "
            f"test is {weights.RHO_RANGE[0]} < mohns_rho.{test.part or 'B'} < {weights.RHO_RANGE[1]}."
        )
    if runs := named(lambda member: weights.unscored(first.scheme, member)):
        yield f"These runs have no score for {first.scheme} weights, and keep their share: {runs}."
    for one in ensembles:
        if caution := weights.caution(one.scheme, design, [members[run] for run in one.admitted]):
            yield caution
