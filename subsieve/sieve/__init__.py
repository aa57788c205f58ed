"""The streaming algorithm of Alaluf and Feldman's paper, "Making a Sieve Random".

A *sieve* reads rows one at a time, and keeps each row whose marginal gain reaches a threshold. The
threshold comes from a *guess* τ of the best possible value, so many guesses run side by side. A
kept row gets a fractional weight, and the weights are rounded to a set of picks at the end.
- `sieve` is the algorithm itself. Start reading at `Sieve.feed`.
- `parameters` holds the algorithm's constants, and the approximation ratio that they prove.
- `guesses` chooses which guesses to run.
- `lookahead` lets a sieve test and add many rows at once, without changing its decisions.
- `rounding` turns fractional weights into a set.
- `sampling` estimates marginal gains for objectives that have no formula for fractional weights.
"""
