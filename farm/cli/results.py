"""The commands that read a store: its summary, advice, report and exports."""

from farm.cli import options
from farm.cli.running import finish


def summary(
    store: options.StoreFolder,
    as_json: options.AsJson = False,
    weights: options.Weights = None,
    filters: options.Filters = None,
    only: options.Only = None,
) -> None:
    """Print the ensemble and its members."""
    found = options.chosen(store, weights, filters, only).summary()
    if as_json:
        options.print_json(found)
    else:
        from farm.cli import show

        show.summary(found)
    finish(found)


COMMANDS = (summary,)
