"""A local search that swaps picks until their feature means are close to those of all rows.

`--goal sample` uses it. Each *turn* takes one pick and compares it with one *window*, which is a
fixed-size batch of random rows that are not picks. The best row of the window replaces the pick if
that brings the means closer.
"""

import numpy as np

from subsieve.base.arrays import Array, column_sums, squared_norms
from subsieve.base.compiled import compiled

# The number of rows that a pick is compared with in one turn. The value is a guess.
_WINDOW = 256
# This many turns in a row use one window, while it is in the CPU's cache. The value is a guess.
_TURNS_PER_WINDOW = 7
# At an effort of 1, each pick gets _TURNS turns. If there are few picks, each gets up to 64, until
# there are _LEAST_TURNS in all. _MOST_TURNS limits the total, and also the number of rows in all
# windows. These values are guesses that trade time for a smaller error.
_TURNS, _LEAST_TURNS, _MOST_TURNS = 2, 8192, 32768


def swapped(
    x: Array,
    mean: Array,
    initial_total: Array,
    quota_groups: Array,
    picks: Array,
    effort: float,
    rng: np.random.Generator,
) -> Array:
    """Return the picks after swaps that bring the mean of their features nearer to `mean`.

    The error ‖`initial_total` + Σ (x[u] − `mean`)‖, summed over the picks u, never grows.

    Args:
        x: The feature vector of each row that may be picked.
        mean: The mean of those features over all rows of the input.
        initial_total: The sum of (features − `mean`) over the rows that were chosen before the run.
        quota_groups: Each row's value in the --balance column, coded as an integer. A row replaces
            only a pick with the same code, and a row with the code −1 never replaces one.
        picks: The indexes of the rows to start from. The array is not changed.
        effort: A factor on the number of swaps that are tried.
        rng: Decides which rows are tried, and in which order.
    """
    picks, outside = picks.astype(np.int64), np.ones(len(x), bool)
    outside[picks] = False
    others = rng.permutation(np.flatnonzero(outside & (quota_groups >= 0)))[:_MOST_TURNS]
    if not len(others):
        return picks
    windows = np.resize(others, (max(len(others) // _WINDOW, 1), min(len(others), _WINDOW)))
    centre = mean.astype(np.float32)
    # The axes are window, feature and row, so that the CPU can score a window's rows side by side.
    window_features = np.empty((len(windows), x.shape[1], windows.shape[1]), np.float32)
    for window, members in zip(window_features, windows, strict=True):
        window[:] = (x[members] - centre).T
    squared_lengths = np.stack([squared_norms(x[members] - centre) for members in windows]).astype(
        np.float32
    )
    total = initial_total + column_sums(x[picks]) - len(picks) * mean
    turns = round(
        effort * min(max(_TURNS * len(picks), min(64 * len(picks), _LEAST_TURNS)), _MOST_TURNS)
    )
    order = np.resize(rng.permutation(len(picks)), turns)
    _swap(x, centre, total, picks, order, windows, window_features, squared_lengths, quota_groups)
    return picks


@compiled
def _swap(
    x: Array,
    centre: Array,
    total: Array,
    picks: Array,
    order: Array,
    windows: Array,
    window_features: Array,
    squared_lengths: Array,
    quota_groups: Array,
) -> None:
    """Swap picks for other rows, in place, to bring the picks' mean features nearer to `centre`.

    Each turn compares one pick with one window, a batch of rows that are not picks. The windows are
    used in rotation. The row that reduces ‖`total`‖ most, if any, trades places with the pick. This
    updates `total`, `picks`, `windows`, `window_features` and `squared_lengths`.

    Args:
        x: The feature vector of each row.
        centre: The mean that the picks' features should have.
        total: The sum of (features − `centre`) over the picks and the rows chosen before the run.
        picks: The row index of each pick.
        order: For each turn, the index in `picks` of the pick to try.
        windows: The row indexes in each window.
        window_features: The centred features of those rows, by window, feature and row.
        squared_lengths: The squared length of those centred features, by window and row.
        quota_groups: Each row's value in the --balance column, coded as an integer. Only rows with
            the same code replace each other.
    """
    scores = np.empty(windows.shape[1], np.float32)
    for turn in range(len(order)):
        window, leaving = turn // _TURNS_PER_WINDOW % len(windows), picks[order[turn]]
        scores[:], leaving_squared, best = squared_lengths[window], 0.0, 0.0
        for d in range(len(centre)):
            feature = x[leaving, d] - centre[d]
            rest = np.float32(2 * (total[d] - feature))
            leaving_squared = leaving_squared + feature * feature
            best = best + feature * (rest + feature)
            for j in range(len(scores)):
                scores[j] += rest * window_features[window, d, j]
        # `best` is the score of keeping the pick. A swap must beat it by more than rounding.
        best_index, best = -1, best - 1e-4 * leaving_squared
        for j in range(len(scores)):
            row = windows[window, j]
            if scores[j] < best and quota_groups[row] == quota_groups[leaving]:
                best_index, best = j, scores[j]
        if best_index >= 0:
            for d in range(len(centre)):
                feature = x[leaving, d] - centre[d]
                total[d] += window_features[window, d, best_index] - feature
                window_features[window, d, best_index] = feature
            picks[order[turn]], windows[window, best_index] = windows[window, best_index], leaving
            squared_lengths[window, best_index] = leaving_squared
