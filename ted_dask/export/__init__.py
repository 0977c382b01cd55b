"""A stored result as tables, matrices and files for other programs."""
