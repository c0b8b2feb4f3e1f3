"""The [sampler] table of a grid."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from farm.schema import NonNegative, Positive, Settings, Share

_WITHOUT_CHAINS = {"chains", "draws", "min_ess"}
_PRECISION = _WITHOUT_CHAINS | {"engine", "method", "max_rhat", "max_rhat_other", "max_divergent"}
_NO_PART = {"time_limit", "executables"}


def _draws(given: Any) -> Any:
    if given != "auto" and not (type(given) is int and 10 <= given <= 100_000):
        raise ValueError(f'must be "auto" or a whole number from 10 to 100,000, but is {given!r}.')
    return given


class Sampler(Settings):
    """How runs are fitted, and the rule by which they have converged."""

    engine: Literal["stanli", "cmdstan"] = "stanli"
    method: Literal["nuts", "mode"] = "nuts"
    chains: Annotated[int, Field(ge=2, le=64)] = 4
    draws: Annotated[int | Literal["auto"], PlainValidator(_draws)] = 1000
    warmup: Annotated[int, Field(ge=20, le=100_000)] = 140
    adapt_delta: Annotated[float, Field(gt=0, lt=1)] = 0.83
    max_depth: Annotated[int, Field(ge=1, le=15)] = 10
    attempts: Annotated[int, Field(ge=1, le=4)] = 4

    max_rhat: Annotated[float, Field(ge=1)] = 1.01
    max_rhat_other: Annotated[float, Field(ge=1)] = 1.05
    min_ess: NonNegative = 400.0
    max_divergent: Share = 0.005

    time_limit: Positive = 3600.0
    executables: dict[str, str] = {}

    @property
    def most_draws(self) -> int:
        """The draws that a chain keeps at most. Methods that have no chains always keep so many."""
        return 1000 if self.draws == "auto" else self.draws

    @property
    def is_short(self) -> bool:
        """Whether the chains may be too short to repay a pilot run."""
        return self.draws == "auto" or self.draws < 500

    @property
    def jacobian(self) -> bool:
        """Whether the density is that of the sampler's coordinates. A reported mode's is not."""
        return self.method == "nuts"

    def identity(self, has_chains: bool = True) -> dict[str, Any]:
        """The settings that count in a run's id: the precision asked, and any stated effort."""
        counted = _PRECISION | self.model_fields_set if has_chains else _WITHOUT_CHAINS
        found = self.model_dump(include=counted - _NO_PART)
        return found if has_chains and self.method == "nuts" else found | {"draws": self.most_draws}

    def unused(self, has_chains: bool) -> list[str]:
        """The stated settings that have no effect on a run."""
        idle = set() if self.engine == "cmdstan" else {"executables"}
        if not has_chains:
            idle = self.model_fields_set - _WITHOUT_CHAINS - {"time_limit"}
        elif self.method == "mode":
            idle |= self.model_fields_set - _NO_PART - {"engine", "method", "chains", "draws"}
        return sorted(idle & self.model_fields_set)
