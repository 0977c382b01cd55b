"""Indexes, which give a probe's candidates without looking at every tree.

They count edit operations, whatever each costs, and know labels only by a hash. Two labels with
one hash look equal, which can weaken a lower bound but never break it.
"""
