"""From logbook rows to an index table, and several indices on one trend."""
