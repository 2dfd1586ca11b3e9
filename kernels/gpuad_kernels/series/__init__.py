"""Whole stages of a fit as one kernel each, in which a team of workers takes one series at a time.

Arrays are (T, n) in either order. They are fastest with each series' steps together, which is also
how results come: a series then stays in the cache from the first pass of a stage to the last.
"""
