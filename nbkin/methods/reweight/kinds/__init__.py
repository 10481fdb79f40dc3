"""Each kind of biased run, from what a user gives to `BiasedRuns`."""
