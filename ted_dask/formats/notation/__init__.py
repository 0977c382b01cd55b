"""Text notations for a tree."""
