"""The model families. A new one needs a `Model`, its Stan program, and a place in this list."""

from typing import Any

from farm.models.age_structured import AgeStructured
from farm.models.base import Family
from farm.models.cmsy import Cmsy
from farm.models.delay_difference import DelayDifference
from farm.models.production import Production

FAMILIES: dict[str, type[Family[Any]]] = {
    family.name: family
    for family in (
        Production,
        DelayDifference,
        AgeStructured,
        Cmsy,
    )
}
