"""The backends: a Stan program and its data, turned into densities and draws."""
