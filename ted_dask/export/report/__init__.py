"""A result as one HTML page, with no script, that loads nothing from outside."""
