"""Forward selection of terms by their gain in pseudo-R², as Skeljo and Winter (2021) did it."""

import math
from dataclasses import dataclass

from farm.cpue import likelihood
from farm.cpue.design import Design, Family
from farm.cpue.logbook import Logbook, Term
from farm.errors import InputError

LEAST_GAIN = 0.005


@dataclass(frozen=True)
class Step:
    """A term's fate. `r_squared` is that of the model with it, and `gain` what it added."""

    name: str
    kind: str
    r_squared: float | None
    gain: float | None
    left_out: str | None = None


class _Scorer:
    """Pseudo-R² from the likelihood ratio against a constant, as MuMIn's r.squaredLR."""

    def __init__(self, logbook: Logbook, family: Family) -> None:
        self.logbook, self.family = logbook, family
        self.null = self._log_likelihood(Design(logbook, [], by_year=False))

    def _log_likelihood(self, design: Design) -> float:
        estimate = likelihood.maximise(design, self.family)
        return likelihood.log_likelihood(design, self.family, estimate)

    def r_squared(self, design: Design) -> float:
        return -math.expm1(-2 * (self._log_likelihood(design) - self.null) / len(design.y))

    def year(self) -> Step:
        r_squared = self.r_squared(Design(self.logbook, []))
        return Step("year", "fixed", r_squared, r_squared)

    def adding(self, term: Term, kept: list[Term], last: Step) -> Step:
        design = Design(self.logbook, [*kept, term])
        if fault := design.fault(term):
            return Step(term.name, term.kind, None, None, fault)
        r_squared = self.r_squared(design)
        return Step(term.name, term.kind, r_squared, r_squared - (last.r_squared or 0))


def forward(logbook: Logbook, family: Family) -> list[Step]:
    """Add the best term to the year while it gains enough. The steps left out come last."""
    scorer = _Scorer(logbook, family)
    steps, kept, waiting = [scorer.year()], list[Term](), {t.name: t for t in logbook.terms}
    while True:
        trials = [scorer.adding(term, kept, steps[-1]) for term in waiting.values()]
        trials.sort(key=lambda step: (-(step.gain or 0), step.name))
        if not trials or (trials[0].gain or 0) < LEAST_GAIN:
            small = f"it gains under {LEAST_GAIN:.1%}"
            return steps + [
                Step(s.name, s.kind, s.r_squared, s.gain, s.left_out or small) for s in trials
            ]
        steps.append(trials[0])
        kept.append(waiting.pop(trials[0].name))


def as_given(logbook: Logbook, family: Family) -> list[Step]:
    """Add every term, in its order. One that cannot be estimated is an error."""
    scorer = _Scorer(logbook, family)
    steps = [scorer.year()]
    for count, term in enumerate(logbook.terms):
        steps.append(step := scorer.adding(term, logbook.terms[:count], steps[-1]))
        if step.left_out:
            raise InputError(
                f"{logbook.path}: --{term.kind} {term.name} cannot be estimated, because "
                f"{step.left_out}. Leave it out."
            )
    return steps
