"""Before sampling: the posterior's modes, its curvature there, and starting points apart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farm.engines.base import Array, Columns, Density, FitError

COMPARABLE_MASS = 0.02
"""A second solution matters when it holds this much mass, relative to the best one."""

_SEPARATE = 3.0  # standard deviations between two modes
_HOPELESS = 25.0  # log density below the best mode
_WIDEST = 3.0  # the largest sd that a flat direction is given; coordinates are of order 1
_STEEPEST = 1e100  # a curvature in the neck of a funnel, short of overflow
_ACROSS_A_KINK, _SHARE_OF_AN_SD = 0.005, 0.3  # the steps of a first Hessian, and of a second
_SPREAD = 1.3  # starting points are spread this much wider than the posterior


@dataclass(frozen=True)
class Mode:
    """A local maximum of the log density, and the normal approximation around it."""

    density: Density
    point: Array

    @cached_property
    def log_density(self) -> float:
        """The log density here."""
        return self.density(self.point)[0]

    @cached_property
    def values(self) -> Columns:
        """The program's outputs here."""
        return self.density.outputs(self.point)

    def hessian(self) -> Array:
        """Of minus the log density, by differences of its gradient."""
        steps = 1e-6 * np.eye(len(self.point))
        here = self.density(self.point)[1]
        return np.array([here - self.density(self.point + step)[1] for step in steps]) / 1e-6

    @cached_property
    def _curvature(self) -> tuple[Array, Array]:
        hessian = np.nan_to_num(self.hessian()).clip(-_STEEPEST, _STEEPEST)
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.maximum(np.abs(curvature), _WIDEST**-2), axes

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the Hessian, made positive definite."""
        curvature, axes = self._curvature
        covariance = (axes / curvature) @ axes.T
        return np.asarray((covariance + covariance.T) / 2)

    @property
    def log_mass(self) -> float:
        """The log of the posterior mass around this mode, by Laplace's method, less a constant."""
        return self.log_density - 0.5 * float(np.log(self._curvature[0]).sum())

    def describes_posterior(self, rng: np.random.Generator) -> bool:
        """Whether the density falls around this point roughly as the normal approximation says.

        It does not in the neck of a funnel, or where the search stopped on a slope.
        """
        around = self.point + self.offsets(rng, 40)
        falls = self.log_density - np.array([self.density(point)[0] for point in around])
        least, most = np.quantile(falls, [0.1, 0.75], method="nearest")
        return bool(least > -1 and most < 5 * len(self.point) + 10)

    def standardised(self, points: Array) -> Array:
        """Points as offsets from this mode, in its standard deviations."""
        curvature, axes = self._curvature
        return np.asarray((points - self.point) @ axes * np.sqrt(curvature))

    def offsets(self, rng: np.random.Generator, count: int) -> Array:
        """Draws from the normal approximation, less the mode."""
        noise = rng.standard_normal((count, len(self.point)))
        try:
            root = np.linalg.cholesky(self.covariance)
        except np.linalg.LinAlgError:  # its scales are further apart than a float can hold
            root = self._curvature[1] / np.sqrt(self._curvature[0])
        return np.asarray(noise @ root.T)


class KinkedMode(Mode):
    """A mode of a density whose gradient has small jumps. A search often ends on one, and the
    curvature across it must be taken over a longer step."""

    def hessian(self) -> Array:
        rough = np.nan_to_num(np.diag(self._differences(np.full(len(self.point), _ACROSS_A_KINK))))
        return self._differences(_SHARE_OF_AN_SD / np.sqrt(rough.clip(1, _STEEPEST)))

    def _differences(self, steps: Array) -> Array:
        at = self.point
        changes = [self.density(at - x)[1] - self.density(at + x)[1] for x in np.diag(steps)]
        return np.array(changes) / (2 * steps[:, None])


def find_modes(density: Density, starts: Array, kind: type[Mode] = Mode) -> list[Mode]:
    """The separate maxima reached from these starts, highest first, less the hopeless ones."""
    reached = [point for start in starts if (point := density.optimise(start)) is not None]
    peaks = [kind(density, point) for point in reached or starts]
    peaks = sorted(
        (p for p in peaks if np.isfinite(p.log_density)), key=lambda peak: -peak.log_density
    )
    if not peaks:
        raise FitError(
            "The model cannot produce these data from any starting point. Check that the priors "
            "are in the units of the catch."
        )
    modes = peaks[:1]
    for peak in peaks[1:]:
        if peak.log_density > peaks[0].log_density - _HOPELESS and all(
            _apart(m, peak) for m in modes
        ):
            modes.append(peak)
    return modes


def _apart(mode: Mode, other: Mode) -> bool:
    if np.abs(other.point - mode.point).max() < 0.01:  # spares the Hessian in the usual case
        return False
    return bool(np.linalg.norm(mode.standardised(other.point)) > _SEPARATE)


def by_mass(modes: list[Mode]) -> list[Mode]:
    """The modes with the most mass first."""
    return sorted(modes, key=lambda mode: -mode.log_mass)


def comparable_modes(modes: list[Mode]) -> list[Mode]:
    """The modes that are comparably good, with the most mass first."""
    if len(modes) == 1:
        return modes
    ranked = by_mass(modes)
    return [
        mode for mode in ranked if mode.log_mass >= ranked[0].log_mass + np.log(COMPARABLE_MASS)
    ]


def starting_points(modes: list[Mode], chains: int, rng: np.random.Generator) -> Array:
    """A point for each chain, scattered around each mode in turn."""
    points = []
    for chain in range(chains):
        mode = modes[chain % len(modes)]
        offset = _SPREAD * mode.offsets(rng, 1)[0]
        lowest = mode.log_density - _SPREAD**2 * len(offset) - 20
        for _ in range(30):  # step back from cliffs, which the normal approximation cannot see
            if mode.density(mode.point + offset)[0] > lowest:
                break
            offset *= 0.7
        points.append(mode.point + offset)
    return np.array(points)


def unvisited(modes: list[Mode], points: Array) -> list[Mode]:
    """The modes that the draws never came near: hardly any is past halfway from another mode."""

    def reached(mode: Mode, other: Mode) -> bool:
        line = mode.standardised(other.point)
        along = mode.standardised(points) @ line / (line @ line)
        return bool(np.mean(along < 0.5) >= COMPARABLE_MASS / 10)

    return [m for m in modes if not all(reached(m, other) for other in modes if other is not m)]
