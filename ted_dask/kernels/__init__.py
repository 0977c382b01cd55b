"""Compiled loops. They check no bounds: callers validate arrays first."""
