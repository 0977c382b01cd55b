"""Listing input files, reading them in tasks, and committing their trees to a corpus."""
