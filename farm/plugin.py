"""What a model family in another package may use, beside `farm.Family`. See docs/development.md."""

from farm.models.abilities import (
    FigureData,
    FitsIndices,
    HasDeviations,
    HasFigures,
    HasProductionCurve,
    IndexFit,
    Refits,
    StepsForward,
)
from farm.models.base import Variable
from farm.priors import LognormalPrior, PositivePrior
from farm.schema import SettingError, Settings

__all__ = [
    "FigureData",
    "FitsIndices",
    "HasDeviations",
    "HasFigures",
    "HasProductionCurve",
    "IndexFit",
    "LognormalPrior",
    "PositivePrior",
    "Refits",
    "SettingError",
    "Settings",
    "StepsForward",
    "Variable",
]
