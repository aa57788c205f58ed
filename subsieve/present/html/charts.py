"""The line charts and the map on the HTML page, each with a caption that says how to read it.

Each public function returns a `PageChart`, or None if there is nothing to draw.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.wording import count, finite, number
from subsieve.present.html.svg import Axis, Plot, linear_axis, log_axis, signed_log_axis
from subsieve.report.curve import DistanceCurve

# The values of these limits are guesses at what stays readable.
_MAX_DOTS_ON_A_LINE = 120  # a line of more points is drawn without dots
_MAX_MAP_POINTS = 3000  # the most picks on the map, and the most other rows
_MANY_POINTS = 100  # the map is cropped to leave out outliers only if it shows this many rows
_NUMBERED_PICKS = 9  # the best picks show their rank on the map, which then has one digit

# On a linear scale, a gain this many times the median flattens all the others.
_LOG_SCALE_RATIO = 12


class PageChart(NamedTuple):
    """A finished chart, with the text that the HTML page shows around it.

    Attributes:
        title: The heading above the chart.
        legend: The name of each series by its CSS class. It is empty if the chart needs no legend.
        svg: The drawing, as SVG markup from `Plot.svg`.
        caption: A few sentences on how to read the chart.
    """

    title: str
    legend: Mapping[str, str]
    svg: str
    caption: str


def distance_chart(curve: DistanceCurve | None) -> PageChart | None:
    """Chart the mean distance from a row to its nearest pick, as the number of picks grows.

    A second line shows the distance when random rows take the place of the picks.
    """
    if curve is None or len(curve.sizes) < 2 or not np.isfinite(curve.picks).all():
        return None
    known = np.isfinite(curve.random)
    values = np.concatenate([curve.picks, curve.random[known]])
    across = linear_axis(0, curve.sizes[-1], whole=True)
    plot = Plot(across, linear_axis(values.min(), values.max()), ("rows", "mean distance"))
    plot.line(curve.sizes[known], curve.random[known], "second")
    plot.line(curve.sizes, curve.picks, "main")
    plot.dots(curve.sizes, curve.picks, "main")
    half = int(np.abs(curve.sizes - curve.sizes[-1] / 2).argmin())
    caption = (
        f"How far a row is from the nearest of the first picks, on a sample. From "
        f"{curve.sizes[half]:,} picks to {curve.sizes[-1]:,} that goes from "
        f"{number(curve.picks[half], 3)} to {number(curve.picks[-1], 3)}. The flatter the curve "
        "ends, the less a larger k would add."
    )
    legend = {"main": "picks", "second": "random rows"}
    return PageChart("Is k enough?", legend, plot.svg("Distance by the number of rows"), caption)


def gain_chart(
    report: Mapping[str, Any], gains: np.ndarray, heading: str = "Is k enough?"
) -> PageChart | None:
    """Chart each pick's gain, which is what it adds to the objective after the picks before it."""
    known = np.isfinite(gains)
    ranks, gains = np.flatnonzero(known) + 1.0, gains[known]
    if not len(gains):
        return None
    axis, title = _gain_axis(gains)
    across = linear_axis(1, ranks[-1], whole=True)
    across = Axis(across.low, across.high, [tick for tick in across.ticks if tick >= 1])
    plot = Plot(across, axis, ("rank of the pick", title))
    plot.line(ranks, gains, "main")
    if len(gains) <= _MAX_DOTS_ON_A_LINE:
        plot.dots(ranks, gains, "main")
    caption = f"What each pick adds to those before it. {_is_k_enough(report, gains)}"
    return PageChart(heading, {}, plot.svg("Gain by rank"), caption)


def map_chart(coordinates: tuple[np.ndarray, np.ndarray] | None) -> PageChart | None:
    """Draw a 2-D scatter plot of the picks among a sample of the data.

    `coordinates` holds two arrays of (x, y) rows: the sampled rows, and the picks by rank.
    """
    if coordinates is None:
        return None
    sample, picks = (np.asarray(part, dtype=np.float64).reshape(-1, 2) for part in coordinates)
    caption = (
        "The data flattened onto its two main directions, which have no units. Rows that are "
        "close here may still differ in other directions. Numbers are ranks."
    )
    if len(picks) > _MAX_MAP_POINTS:
        caption += f" The first {_MAX_MAP_POINTS:,} picks are drawn."
    if len(sample) > _MAX_MAP_POINTS:
        sample = sample[np.linspace(0, len(sample) - 1, _MAX_MAP_POINTS).astype(int)]
    picks = picks[:_MAX_MAP_POINTS]
    ranks = np.flatnonzero(np.isfinite(picks).all(axis=1))
    sample = sample[np.isfinite(sample).all(axis=1)]
    points = np.concatenate([sample, picks[ranks]])
    if not len(points):
        return None
    low, high = _frame(sample, points)
    if (points.clip(low, high) != points).any():
        caption += " Rows far outside are drawn at the edge."
        sample, picks = sample.clip(low, high), picks.clip(low, high)
    plot = Plot(linear_axis(low[0], high[0]), linear_axis(low[1], high[1]), None)
    plot.dots(sample[:, 0], sample[:, 1], "sample")
    plot.dots(picks[ranks, 0], picks[ranks, 1], "main" if len(ranks) > 400 else "main large")
    for rank in ranks[ranks < _NUMBERED_PICKS][::-1]:
        plot.badge(picks[rank, 0], picks[rank, 1], rank + 1)
    legend = {"main": "picks", "sample": "a sample of the data"}
    return PageChart("Where the picks lie", legend, plot.svg("Map of the picks"), caption)


def _frame(sample: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower left and upper right corners of a 2-D scatter plot that omits outliers.

    `points` holds the coordinates of everything to plot. `sample` holds those of some random input
    rows, whose spread decides what counts as an outlier.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    if len(sample) < _MANY_POINTS:
        return low, high
    # On each axis, reach beyond the central 96% of the sample by at most half of that range.
    first, last = np.quantile(sample, [0.02, 0.98], axis=0)
    margin = np.where(last > first, (last - first) / 2, np.inf)
    return np.maximum(low, first - margin), np.minimum(high, last + margin)


def tau_chart(report: Mapping[str, Any]) -> PageChart | None:
    """Chart the objective values that the search reached for each guess τ of the optimum's value.

    The streaming algorithm runs once for each guess, and each run gives up to two solutions. One
    line shows the solutions from randomized rounding (S₁). The other shows those from an offline
    search among the rows that the run kept (S₂).
    """
    # A run is a sieve. It keeps some rows, each with a weight between 0 and 1, and S₁ rounds those
    # weights to 0 or 1.
    series = {
        style: _sieve_points(report, key) for style, key in (("second", "s1"), ("main", "s2"))
    }
    taus, values = np.concatenate(list(series.values())).T
    if not len(taus):
        return None
    if (final := finite(report["value"])) is not None:
        values = np.append(values, final)
    plot = Plot(
        log_axis(taus.min(), taus.max()),
        linear_axis(values.min(), values.max()),
        ("guess τ (log scale)", "value"),
    )
    if final is not None:
        plot.level(final, "final")
    for style, points in series.items():
        plot.line(points[:, 0], points[:, 1], style)
        if len(points) <= _MAX_DOTS_ON_A_LINE:
            plot.dots(points[:, 0], points[:, 1], style)
    names = {"second": "rounded (S₁)", "main": "solved (S₂)"}
    legend = {style: name for style, name in names.items() if len(series[style])}
    caption = (
        "The best possible value is unknown, so the search runs one sieve for each guess τ of it; "
        "a higher guess keeps fewer rows. A sieve offers a rounding of what it kept (S₁), and "
        "may also search those rows for the best set (S₂)."
    )
    chart = plot.svg("Value by guess of the optimum")
    return PageChart("Value by τ", {**legend, "final": "final picks"}, chart, caption)


def _gain_axis(gains: np.ndarray) -> tuple[Axis, str]:
    """Return the vertical axis for a chart of gains, and the title of that axis.

    The axis is logarithmic if the largest gain is far above the median, and otherwise linear.
    """
    low, high = float(gains.min()), float(gains.max())
    largest = max(high, -low)
    # Gains this far below the largest are rounding errors around zero.
    sizes = np.abs(gains)[np.abs(gains) > 1e-12 * largest]
    if not len(sizes) or largest <= _LOG_SCALE_RATIO * np.quantile(sizes, 0.5, method="lower"):
        return linear_axis(min(low, 0), max(high, 0)), "gain"
    if low > 1e-12 * largest:
        return log_axis(low, high), "gain (log scale)"
    unit = float(np.quantile(sizes, 0.1, method="lower"))
    return signed_log_axis(low, high, unit), "gain (log scale away from 0)"


def _is_k_enough(report: Mapping[str, Any], gains: np.ndarray) -> str:
    """Return a sentence or two on whether more picks would help, judging by the picks' gains."""
    k = report["parameters"]["k"]
    if report["size"] >= report["rows"]:
        return "Every row was picked."
    if report["size"] < (k or 0):
        return f"Only {report['size']:,} of the {k:,} allowed were picked, so k was not the limit."
    if useless := int((gains <= 0).sum()):
        harm = " or lower the value" if gains.min() < 0 else ""
        return f"Picks that add nothing{harm}: {useless:,} of {len(gains):,}. A smaller k would do."
    if len(gains) < 2:
        return "Try a larger k to see what more rows add."
    half = len(gains) // 2
    later = number(100 * gains[-half:].sum() / gains.sum(), 2)
    return (
        f"The last pick adds {number(gains[-1], 3)}, and the last {count(half, 'pick')} "
        f"{'brings' if half == 1 else 'bring'} {later}% of the total gain. "
        "The nearer the curve ends to zero, the less a larger k would add."
    )


def _sieve_points(report: Mapping[str, Any], key: str) -> np.ndarray:
    """Return an (n, 2) array of (τ, objective value) for one line of a chart, sorted by τ.

    The streaming algorithm runs once for each guess τ of the best possible value, and keeps some
    rows each time. With `key` "s1", the value is that of a randomly rounded subset of the kept
    rows. With "s2", it is that of the best subset that an offline search found among them.
    """
    # One sieve may stand for a range of guesses, and then gives a point at both ends of the range.
    points = {
        (tau, sieve[key])
        for sieve in report["sieves"]
        for tau in (sieve["tau"], sieve["tau_max"])
        if finite(sieve[key]) is not None and finite(tau) is not None and tau > 0
    }
    return np.array(sorted(points), dtype=np.float64).reshape(-1, 2)
