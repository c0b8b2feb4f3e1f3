"""The model families, found through the entry points in the group `farm.families`."""

import tomllib
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farm.errors import InputError

if TYPE_CHECKING:
    from farm.models.base import Family

GROUP = "farm.families"


class _Families(Mapping[str, "type[Family[Any]]"]):
    """Families by name. Each is imported when it is first used, so a broken one harms no other."""

    def __init__(self) -> None:
        self._loaded: dict[str, type[Family[Any]]] = {}

    @cached_property
    def _points(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for point in entry_points(group=GROUP):
            found.setdefault(point.name, set()).add(point.value)
        # A checkout may be ahead of what was installed from it.
        if (project := Path(__file__).parents[2] / "pyproject.toml").exists():
            own = tomllib.loads(project.read_text("utf-8")).get("project", {})
            for name, value in own.get("entry-points", {}).get(GROUP, {}).items():
                found.setdefault(name, set()).add(value)
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._points))

    def __len__(self) -> int:
        return len(self._points)

    def __contains__(self, name: object) -> bool:
        return name in self._points

    def __getitem__(self, name: str) -> "type[Family[Any]]":
        if name not in self._loaded:
            self._loaded[name] = self._load(name)
        return self._loaded[name]

    def installed(self, name: str) -> "type[Family[Any]] | None":
        """A family, unless it is a plug-in that cannot be had here. Its stored runs still pool."""
        try:
            return self[name]
        except InputError:
            return None

    def usable(self) -> "list[type[Family[Any]]]":
        """The families that can be imported."""
        return list(filter(None, map(self.installed, self)))

    def _load(self, name: str) -> "type[Family[Any]]":
        from farm.models.base import Family

        if name not in self:
            raise InputError(f"The model '{name}' is not installed here. Install its package.")
        value, *others = sorted(self._points[name])
        if others:
            raise InputError(f"{value} and {others[0]} both claim the model '{name}'. Remove one.")
        try:
            family: type[Family[Any]] = EntryPoint(name, value, GROUP).load()
        except Exception as error:
            raise InputError(
                f"The model '{name}' cannot be imported from {value}: {error!r}"
            ) from None
        if not (isinstance(family, type) and issubclass(family, Family)):
            raise InputError(f"{value} must be a subclass of farm.Family.")
        lacking = {
            f'name = "{name}"': getattr(family, "name", None) != name,
            "Settings": not hasattr(family, "Settings"),
            "stan_file": not family.stan_file and family.fit is Family.fit,
        } | dict.fromkeys(getattr(family, "__abstractmethods__", ()), True)
        if missing := [part for part, absent in lacking.items() if absent]:
            raise InputError(f"The model '{name}' ({value}) must define {', '.join(missing)}.")
        return family


FAMILIES = _Families()
