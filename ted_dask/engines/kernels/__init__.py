"""Compiled loops that several engines use. No kernel checks bounds: callers validate first."""
