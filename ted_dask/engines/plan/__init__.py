"""The planners for one pair and for many, and the rates that their estimates rest on."""
