"""Greedy, ranks and local search for facility location, on similarities and not on a Function.

*Clients* are the rows that are served, each with a weight and with its `base`: how well rows that
are already chosen serve it. *Candidates* are the rows that may be picked.
"""
