"""Getting runs fitted: what a worker does, the driver, and the clusters that they run on."""
