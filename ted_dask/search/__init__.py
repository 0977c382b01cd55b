"""Exact searches among trees: the pairs within a distance, and each tree's nearest others."""
