"""RNA secondary structures, in the files that folding tools and databases write."""
