"""The base of every table of settings, and the wording of its errors."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from farm.errors import InputError, listing, suggest


class SettingError(InputError):
    """A wrong setting. The reader of the grid adds the file and the place in it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class Settings(BaseModel):
    """Typed settings that refuse unknown keys and never turn text into numbers."""

    model_config = ConfigDict(
        frozen=True, strict=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"must be a table with the keys {', '.join(cls.model_fields)}.")
        known = cls.__pydantic_fields__
        for key in given:
            if key not in known:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), known)}")
        return given

    @classmethod
    def read(cls, given: Any) -> Self:
        """Check a table from a user's file, and raise `SettingError` for its first fault."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            fault = error.errors()[0]
            key = ".".join(part for part in fault["loc"] if isinstance(part, str))
            missing = [one["loc"] for one in error.errors() if one["type"] == "missing"]
            more = [loc[-1] for loc in missing[1:] if loc[:-1] == fault["loc"][:-1]]
            also = f" Set {listing(more)} too." if more and fault["type"] == "missing" else ""
            raise SettingError(key, _problem(fault) + also) from None


def plain(value: Any) -> Any:
    """Paths and NumPy values, as a dict from Python may hold, in TOML's types."""
    if isinstance(value, Mapping | range):
        return dict(value) if isinstance(value, Mapping) else list(value)
    if hasattr(value, "to_csv") and not hasattr(value, "tolist"):
        raise InputError(
            "a table must be in a file. Save it with to_csv(), and give the file's name."
        )
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _problem(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "missing":
        return "is required, but is not set."
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    rule = fault["msg"].replace("Input should", "must").replace("a valid ", "a ")
    rule = rule.replace("a integer", "a whole number").replace("a string", "text in quotes")
    rule = rule.replace("a boolean", "true or false").replace("a dictionary", "a table")
    return f"{rule[0].lower()}{rule[1:]}, but is {fault['input']!r}."


def _pair(strict: bool) -> Callable[[list[Any]], list[Any]]:
    def check(pair: list[Any]) -> list[Any]:
        if len(pair) != 2 or pair[0] > pair[1] or (strict and pair[0] == pair[1]):
            raise ValueError(f"must be two numbers, the lower one first, but is {pair}.")
        return pair

    return check


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Interval = Annotated[list[NonNegative], AfterValidator(_pair(strict=True))]
YearSpan = Annotated[list[int], AfterValidator(_pair(strict=False))]
