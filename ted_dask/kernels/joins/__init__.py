"""Kernels that rule pairs out, or settle them, without computing a tree edit distance.

They count edit operations, whatever each costs, and know labels only by a hash called a mark.
Two labels with one mark look equal, which can weaken a lower bound but never break it.
"""
