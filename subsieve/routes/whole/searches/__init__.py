"""The strategies of the polish, which looks for a better set of picks than the sieves found.

The polish runs greedy and local search on one worker, so it can see only some of the rows. A search
decides which rows those are, and how to choose among them.

- `search` defines the interface, and the default way to choose the picks.
- `in_pool` suits any objective. It collects the rows of the highest gain.
- `by_clusters` is for facility-location. It collects the most central rows of each cluster.
- `by_distance` is for dispersion. It collects the rows farthest from a first set of picks.
- `within_limits` chooses among those three, and wraps the search of a job with constraints.
- `limited_lists` collects the further rows that a budget or quotas call for.
"""
