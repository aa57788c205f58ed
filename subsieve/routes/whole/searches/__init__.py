"""The strategies for collecting candidate rows, and for choosing the final picks among them.

The final picks come from greedy and local search on one worker, which can hold only some of the
rows. Each strategy is a subclass of `Search`, and decides which rows that worker gets.

- `search` defines the interface, and the default way to choose the picks.
- `in_pool` suits any objective. It collects the rows of the highest gain.
- `by_clusters` is for facility-location. It collects the most central rows of each cluster.
- `by_distance` is for dispersion. It collects the rows farthest from a first set of picks.
- `within_limits` makes any of those three obey a cost budget, or quotas on the picks per category.
- `limited_lists` collects cheap rows and rows of each category, so that such limits can be met.
"""
