"""Zhang and Shasha's algorithm on vectors. docs/algorithms.md explains the layout."""
