"""Small pairs: one short call into a kernel, or NumPy until compiling one would pay."""
