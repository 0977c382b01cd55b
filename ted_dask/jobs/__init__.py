"""Batch jobs: trees from a `Source`, the pairs of a `PairSet`, and their distances to a `Sink`."""
