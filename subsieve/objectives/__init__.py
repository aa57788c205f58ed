"""The objectives: the ways to score a set of rows, of which subsieve looks for the best set.

An objective has up to three layers. The public class, an `Objective`, holds the user's options and
says which columns to read. Its `bind` returns a `Function`, which is the set function f on one data
set. The function makes `Point` objects, which hold the rows selected so far, and tell the
algorithms what each further row would gain.

To add an objective, write one file here and list the class in `registry`. `coverage` is the
shortest complete example. An objective that serves only one value of `--goal` may live under
`subsieve.goals` instead. The text of `--objective` is parsed by `subsieve.plan.objective_text`.

- `base` defines the interface. `task` has the base class that says which columns to read, for
  objectives and for de-duplication alike. `registry` lists the objectives by name. `weighted_sum`
  adds functions up.
- `facility_location`, `targeted` and `saturated_coverage` reward picks that resemble other rows,
  with the help of `reference_sums`, `ranked_similarities` and `levels`.
- `graph_cut` and `utility` penalize similar pairs of picks, with the help of `quadratic`.
- `dispersion` and `distinct_utility` penalize only pairs within a radius, with the help of
  `close_pairs`. `spacing` chooses the default radius.
- `log_det` rewards the volume that the picks span, with the help of `log_det_factors` and
  `log_det_decimal`.
- `feature_based` rewards large feature totals, with the help of the package `amounts`.
- `coverage` counts items, and `max_cut` and `revenue` pick the nodes of a graph. `coded_point` and
  `edge_lists` hold their shared parts.
- `custom` wraps the user's own function, and `check` tests whether a function is submodular.
- `pairwise` has the options of all objectives that compare feature vectors.
- `match_rules` and `against` help to remove duplicates, and rows that match a test set.
"""
