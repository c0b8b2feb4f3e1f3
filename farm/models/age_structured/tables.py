"""The tables that only this family reads: length compositions and discard percentages."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from farm.errors import InputError, listing
from farm.inputs.assemble import DataSettings, Reader
from farm.inputs.lengths import Lengths, LengthSource, read_lengths
from farm.inputs.stock import Stock
from farm.models.age_structured.settings import (
    DISCARDS,
    SERIES,
    AgeSettings,
    Discards,
    lengths_table,
)
from farm.models.age_structured.traits import Bins, Steps, stepped
from farm.schema import SettingError

Columns = dict[str, list[Any]]

_MOST_OUTSIDE = 0.9
_MOST_UNDERSIZED = 0.1
_KEPT: WeakKeyDictionary[Reader, dict[Any, Any]] = WeakKeyDictionary()
"""What has been read for each grid, so that its runs read a file once."""


def with_tables(settings: AgeSettings, stock: Stock, data: DataSettings, reader: Reader) -> Stock:
    """The stock with its lengths, in the settings' bins, and its discards."""
    sources = {
        name: source
        for name in SERIES
        if (source := getattr(settings.lengths, name)) and settings.weight_of(name) > 0
    }
    kept, bins = _KEPT.setdefault(reader, {}), settings.length_bins
    if (
        key := (stock, repr((sources, bins, settings.discards, settings.minimum_size)))
    ) not in kept:
        extra = {}
        for name, source in sources.items():
            if bins is None:
                raise SettingError(
                    "length_bins",
                    "is required with `lengths`, such as { first = 60, last = 120, width = 5 }, "
                    "in mm.",
                )
            if (file := (source.model_dump_json(), data.stock)) not in kept:
                kept[file] = read_lengths(source, reader.folder, data.stock)
            extra[lengths_table(name)] = table = _binned(kept[file], source, bins, stock, data)
            if name == "commercial":
                _check_landed(kept[file], settings.minimum_size, stock, reader)
            for note in kept[file].notes:
                reader.note(note)
            reader.tell(
                f"lengths: {source.file}, {name}, in {source.unit}, {table['year'][0]} to "
                f"{table['year'][-1]}, {len(set(table['year']))} samples"
            )
        if settings.discards:
            extra[DISCARDS] = _discards(settings.discards, stock, data, reader)
        kept[key] = replace(stock, extra=extra) if extra else stock
    found: Stock = kept[key]
    return found


def _binned(
    lengths: Lengths, source: LengthSource, bins: Bins, stock: Stock, data: DataSettings
) -> Columns:
    """The shares above zero, each with its year, its sex (0 is male) and its bin's lower edge."""
    years, inside = np.array(lengths.years), np.isin(lengths.years, stock.years)
    if not inside.any() or not (inside.all() or data.years):
        raise InputError(
            f"{lengths.path} has lengths in {listing(years[~inside])}, but the catch covers only "
            f"{stock.first_year} to {stock.years[-1]}. Add the catch, or set `years` to leave some "
            "samples out."
        )
    shares = lengths.binned(bins.edges)[inside]
    overall = shares.sum(axis=1).mean(axis=0)
    if max(overall[0], overall[-1]) > _MOST_OUTSIDE:
        raise InputError(
            f"{lengths.path}: nearly all of its lengths fall in one outer bin of `length_bins`, "
            f"which runs from {bins.first:g} to {bins.last:g} mm. Check the bins, and that the "
            f"table is in {source.unit}."
        )
    year, sex, place = np.nonzero(shares)
    return {
        "year": years[inside][year].tolist(),
        "sex": sex.tolist(),
        "length": bins.edges[place].tolist(),
        "share": [float(f"{share:.12g}") for share in shares[year, sex, place]],
    }


def _check_landed(lengths: Lengths, sizes: Steps, stock: Stock, reader: Reader) -> None:
    """Refuse whole hauls given as landings. Once in bins, they could pass for strong recruitment."""
    size = stepped({0: 0.0} | sizes, lengths.years)
    under = lengths.edges + lengths.width <= size[:, None] + 1e-6
    by_year = (lengths.shares.sum(axis=1) * under).sum(axis=1)
    share = by_year[np.isin(lengths.years, stock.years)].mean()
    if share > _MOST_UNDERSIZED:
        raise SettingError(
            "lengths.commercial",
            f"has {share:.0%} of its animals under `minimum_size`. It must hold the landed catch "
            "only: remove the discards, or correct the size.",
        )
    if share:
        reader.note(
            f"{lengths.path.name}: {share:.2%} of the commercial lengths are under minimum_size. "
            "They are counted in the first legal bin."
        )


def _discards(discards: Discards, stock: Stock, data: DataSettings, reader: Reader) -> Columns:
    if discards.file is None:
        raise SettingError("discards.file", "is required, but is not set.")
    try:
        values = reader.observations(discards.file, discards.column, data, stock.years)
    except SettingError as error:
        raise SettingError(f"discards.{error.key}", error.problem) from None
    file = discards.file.file
    for year, percent in values.items():
        if percent >= 100:
            raise InputError(
                f"{file}: {year} has {percent:g}, but discards are a percentage of all the weight "
                "hauled, so they must be under 100."
            )
    if max(values.values()) < 1:
        reader.note(f"{file}: every value is under 1. They are read as percentages, not shares.")
    return {"year": list(values), "percent": list(values.values())}
