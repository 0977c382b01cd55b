"""Exact joins: the pairs within a distance, and each tree's nearest others."""
