"""Rows as points in space: their similarities, distances and clusters.

The objectives, the solvers, de-duplication and the report all build on this package. Its results do
not depend on how the rows are cut into blocks, and keep their digits at any offset or scale.

- `similarity` defines `Kernel`, which computes cosine, dot and rbf. `other_similarities` adds
  Tanimoto and precomputed matrices.
- `products` multiplies matrices reproducibly, and `offsets` computes accurate distances.
  `distances` searches for the nearest row, or for all rows within a radius.
- `tree` cuts the space into regions by k-means, and `centres` refines the centres of clusters.
- `match_rules` and `text_match_rules` decide which rows are duplicates of each other. For text,
  `shingles` turns each text into a set, `column_sets` holds a row's sets, and `jaccard` compares
  them. Its index is laid out by `rarity` and `postings`.
- `image_match_rule` confirms copies of images with `image_detail`, and `columns_match_rule`
  compares embedded texts column by column.
- `containment` finds test items, such as questions, inside longer texts.
- `random_distance` estimates the distance from a row to the nearest of k random rows.
- `scatter` bounds the mean rbf similarity to all rows.
- `feature_totals` adds up feature vectors, from which the report computes means and shares.
"""
