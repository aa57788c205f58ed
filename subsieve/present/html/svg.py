"""A small library that draws the HTML page's charts as SVG: axes, lines, dots and badges.

Colours and fonts come from the style sheet, through each element's CSS class. The page inserts the
SVG without escaping it, so pass only numbers and fixed text to this module, and never users' text.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subsieve.base.wording import number

# The size of a chart and the edges of its plotting area, in SVG units. The page scales the chart.
WIDTH, HEIGHT = 540, 340
LEFT, RIGHT, TOP, BOTTOM = 64, 520, 12, 292

_MAX_TICKS = 7  # the most labels on an axis; a guess
_MAX_LINE_POINTS = 1000  # a longer line is thinned, to about two points for each unit of width


@dataclass(frozen=True)
class Axis:
    """One axis of a chart, which maps data values to positions.

    Attributes:
        low, high: The data values at the two ends.
        ticks: The data values that get a label.
        warp: An increasing function that is applied before values are spaced evenly, such as
            `np.log` for a logarithmic axis.
    """

    low: float
    high: float
    ticks: list[float]
    warp: Callable[[np.ndarray], np.ndarray] = np.asarray

    def place(self, values: np.ndarray, start: float, end: float) -> np.ndarray:
        """Return the positions of data `values` on an axis drawn from `start` to `end`."""
        low, high = self.warp(np.array([self.low, self.high]))
        return np.asarray(start + (end - start) * ((self.warp(values) - low) / (high - low)))

    def labels(self) -> list[str]:
        """Return the label of each tick, with enough digits that no two labels are equal."""
        for digits in range(4, 16):
            labels = [_compact(tick, digits) for tick in self.ticks]
            if len(set(labels)) == len(labels):
                break
        return labels


def linear_axis(low: float, high: float, whole: bool = False) -> Axis:
    """Return a linear axis that covers [low, high] with a margin. `whole` gives integer ticks."""
    size = max(abs(low), abs(high))
    span = high - low
    margin = 0.04 * span if span > max(1e-9 * size, 1e-300) else max(0.1 * size, 1e-300)
    if size == 0:
        margin = 1.0
    low, high = low - margin, high + margin
    rough = (high - low) / _MAX_TICKS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next((m * power for m in (1, 2, 5) if m * power >= rough), 10 * power)
    if whole:
        step = max(step, 1.0)
    steps = range(math.ceil(low / step), math.floor(high / step) + 1)
    return Axis(low, high, [i * step for i in steps])


def log_axis(low: float, high: float) -> Axis:
    """Return a logarithmic axis that covers [low, high] with a margin. Both must be positive."""
    margin = max(math.exp(0.04 * (math.log(high) - math.log(low))), 1.05)
    low, high = low / margin, high * margin
    if high < 10 * low:
        ticks = linear_axis(low, high).ticks
    else:
        powers = _powers(low, high)
        fine = [m * power for power in powers for m in (1, 2, 5) if low <= m * power <= high]
        ticks = fine if len(fine) <= _MAX_TICKS else _thin(powers, _MAX_TICKS)
    return Axis(low, high, [tick for tick in ticks if low <= tick <= high], np.log)


def signed_log_axis(low: float, high: float, unit: float) -> Axis:
    """Return an axis for values of either sign: linear near zero, and logarithmic further out.

    The axis covers [low, high] and 0. Its linear part reaches about `unit` from zero.
    """
    unit = 10.0 ** math.floor(math.log10(unit))

    def warp(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.arcsinh(2 * values / unit))

    ends = warp(np.array([min(low, 0), max(high, 0)]))
    low, high = (np.sinh(ends + np.ptp(ends) * np.array([-0.04, 0.04])) * unit / 2).tolist()
    least_spacing = np.ptp(ends) / (1.5 * _MAX_TICKS)
    ticks, last = [0.0], 0.0
    for power in _powers(unit, max(high, -low, unit)):
        if (position := float(warp(np.array(power)))) - last >= least_spacing:
            ticks, last = [-power, *ticks, power], position
    return Axis(low, high, [tick for tick in ticks if low <= tick <= high], warp)


class Plot:
    """An SVG chart under construction. Add lines and dots to it, and then call `svg`.

    Coordinates are data values, and each `style` is a CSS class. Later marks cover earlier ones.
    """

    def __init__(self, x: Axis, y: Axis, titles: tuple[str, str] | None) -> None:
        """Start a chart with a labelled grid, or a bare frame if the axis `titles` are None."""
        self._x, self._y = x, y
        self._parts: list[str] = []
        if titles:
            longest = max(map(len, y.labels()), default=0)
            self._box = (max(LEFT, 32 + 9 * longest), RIGHT, TOP, BOTTOM)
            self._grid(*titles)
        else:
            self._box = (10, WIDTH - 10, 10, HEIGHT - 10)
            self._parts.append(
                f'<rect class="frame" x="1" y="1" width="{WIDTH - 2}" height="{HEIGHT - 2}"'
                ' rx="8"/>'
            )

    def line(self, x: np.ndarray, y: np.ndarray, style: str) -> None:
        """Draw a line through the points. A very long line is thinned, but keeps its peaks."""
        if len(x):
            kept = _extremes(y)
            self._path("M" + "L".join(self._points(x[kept], y[kept])), f"line {style}")

    def dots(self, x: np.ndarray, y: np.ndarray, style: str) -> None:
        """Draw a dot at each point. A dot is a stroke of zero length with round ends."""
        if len(x):
            self._path("".join(f"M{point}h0" for point in self._points(x, y)), f"dots {style}")

    def level(self, y: float, style: str) -> None:
        """Draw a horizontal line across the chart at the data value `y`."""
        self.line(np.array([self._x.low, self._x.high]), np.array([y, y]), style)

    def badge(self, x: float, y: float, label: int) -> None:
        """Draw a circle with the number `label` in it at the point (x, y)."""
        (point,) = self._points(np.array([x]), np.array([y]))
        self._parts.append(
            f'<g class="badge" transform="translate({point})"><circle r="9"/>'
            f'<text dy=".35em">{label}</text></g>'
        )

    def svg(self, description: str) -> str:
        """Return the chart as an <svg> element, with a `description` for screen readers."""
        return (
            f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{description}">'
            f"{''.join(self._parts)}</svg>"
        )

    def _points(self, x: np.ndarray, y: np.ndarray) -> list[str]:
        """Convert data values to SVG coordinates, as one "x y" string for each point."""
        left, right, top, bottom = self._box
        places = zip(self._x.place(x, left, right), self._y.place(y, bottom, top), strict=True)
        return [f"{across:.1f} {down:.1f}" for across, down in places]

    def _path(self, shape: str, style: str) -> None:
        self._parts.append(f'<path class="{style}" d="{shape}"/>')

    def _text(self, x: float, y: float, text: str, style: str) -> None:
        self._parts.append(f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{text}</text>')

    def _grid(self, x_title: str, y_title: str) -> None:
        """Draw the horizontal grid lines, the ticks with their labels, and the two axis titles."""
        left, right, top, bottom = self._box
        heights = self._y.place(np.array(self._y.ticks), bottom, top)
        for tick, y, label in zip(self._y.ticks, heights, self._y.labels(), strict=True):
            self._path(f"M{left} {y:.1f}H{right}", "grid" if tick else "axis")
            self._text(left - 8, y + 4, label, "y")
        self._path(f"M{left} {bottom}H{right}", "grid")
        places = self._x.place(np.array(self._x.ticks), left, right)
        for x, label in zip(places, self._x.labels(), strict=True):
            self._path(f"M{x:.1f} {bottom}v5", "axis")
            self._text(x, bottom + 21, label, "x")
        self._text((left + right) / 2, HEIGHT - 6, x_title, "x")
        self._text(-(top + bottom) / 2, 14, y_title, "x upright")


def _compact(value: float, digits: int) -> str:
    """Format a tick label, with a suffix for values from 10,000 up, as in "25k" or "1.5M"."""
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1000 * size:
            return number(value / size, digits) + suffix
    return number(value, digits)


def _powers(low: float, high: float) -> list[float]:
    """Return the powers of ten up to `high`, starting from the last one at or below `low`."""
    exponents = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    return [10.0**exponent for exponent in exponents]


def _thin(ticks: list[float], most: int) -> list[float]:
    """Return at most `most` of the ticks, evenly spaced."""
    return ticks[:: math.ceil(len(ticks) / most)]


def _extremes(values: np.ndarray) -> np.ndarray:
    """Return the indices of the points to keep when a long line is thinned for drawing.

    The line is cut into stretches. Both ends of the line are kept, and the lowest and the highest
    point of each stretch.
    """
    indices = np.arange(len(values))
    if len(values) <= _MAX_LINE_POINTS:
        return indices
    kept = [0, len(values) - 1]
    for stretch in np.array_split(indices, _MAX_LINE_POINTS // 2):
        kept += [stretch[values[stretch].argmin()], stretch[values[stretch].argmax()]]
    return np.unique(kept)
