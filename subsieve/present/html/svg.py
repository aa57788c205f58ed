"""Axes and marks for charts in SVG. Colours and fonts come from the style sheet, by class."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subsieve.present.wording import number

WIDTH, HEIGHT = 540, 340
LEFT, RIGHT, TOP, BOTTOM = 64, 520, 12, 292

_MAX_TICKS = 7
_MAX_LINE_POINTS = 1000


@dataclass(frozen=True)
class Axis:
    """A range of values, the increasing function that spaces them, and the values to label."""

    low: float
    high: float
    ticks: list[float]
    warp: Callable[[np.ndarray], np.ndarray] = np.asarray

    def place(self, values: np.ndarray, start: float, end: float) -> np.ndarray:
        """Return the positions of `values` when the axis runs from `start` to `end`."""
        low, high = self.warp(np.array([self.low, self.high]))
        return np.asarray(start + (end - start) * ((self.warp(values) - low) / (high - low)))

    def labels(self) -> list[str]:
        """Return the ticks as text, with as many digits as tell them apart."""
        for digits in range(4, 16):
            labels = [_compact(tick, digits) for tick in self.ticks]
            if len(set(labels)) == len(labels):
                break
        return labels


def linear_axis(low: float, high: float, whole: bool = False) -> Axis:
    """Return an evenly spaced axis around [low, high]; `whole` keeps its ticks to integers."""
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
    """Return a logarithmic axis around [low, high], both positive."""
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
    """Return an axis that is even within about `unit` of zero, and logarithmic beyond."""
    unit = 10.0 ** math.floor(math.log10(unit))

    def warp(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.arcsinh(2 * values / unit))

    ends = warp(np.array([min(low, 0), max(high, 0)]))
    low, high = (np.sinh(ends + np.ptp(ends) * np.array([-0.04, 0.04])) * unit / 2).tolist()
    gap = np.ptp(ends) / (1.5 * _MAX_TICKS)
    ticks, last = [0.0], 0.0
    for power in _powers(unit, max(high, -low, unit)):
        if (position := float(warp(np.array(power)))) - last >= gap:
            ticks, last = [-power, *ticks, power], position
    return Axis(low, high, [tick for tick in ticks if low <= tick <= high], warp)


class Plot:
    """A chart being drawn: marks are given in data values, and stack in the order given."""

    def __init__(self, x: Axis, y: Axis, titles: tuple[str, str] | None) -> None:
        """Start with a labelled grid, or without `titles` with a bare frame."""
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
        """Join the points. A long line is thinned, and keeps its peaks."""
        if len(x):
            kept = _extremes(y)
            self._path("M" + "L".join(self._points(x[kept], y[kept])), f"line {style}")

    def dots(self, x: np.ndarray, y: np.ndarray, style: str) -> None:
        """Mark the points, each as a stroke of no length with round ends."""
        if len(x):
            self._path("".join(f"M{point}h0" for point in self._points(x, y)), f"dots {style}")

    def level(self, y: float, style: str) -> None:
        """Draw a horizontal line across the chart."""
        self.line(np.array([self._x.low, self._x.high]), np.array([y, y]), style)

    def badge(self, x: float, y: float, label: int) -> None:
        """Mark one point with a number in a circle."""
        (point,) = self._points(np.array([x]), np.array([y]))
        self._parts.append(
            f'<g class="badge" transform="translate({point})"><circle r="9"/>'
            f'<text dy=".35em">{label}</text></g>'
        )

    def svg(self, description: str) -> str:
        """Return the chart, with a `description` for screen readers."""
        return (
            f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{description}">'
            f"{''.join(self._parts)}</svg>"
        )

    def _points(self, x: np.ndarray, y: np.ndarray) -> list[str]:
        left, right, top, bottom = self._box
        places = zip(self._x.place(x, left, right), self._y.place(y, bottom, top), strict=True)
        return [f"{across:.1f} {down:.1f}" for across, down in places]

    def _path(self, shape: str, style: str) -> None:
        self._parts.append(f'<path class="{style}" d="{shape}"/>')

    def _text(self, x: float, y: float, text: str, style: str) -> None:
        self._parts.append(f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{text}</text>')

    def _grid(self, x_title: str, y_title: str) -> None:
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
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1000 * size:
            return number(value / size, digits) + suffix
    return number(value, digits)


def _powers(low: float, high: float) -> list[float]:
    exponents = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    return [10.0**exponent for exponent in exponents]


def _thin(ticks: list[float], most: int) -> list[float]:
    return ticks[:: math.ceil(len(ticks) / most)]


def _extremes(values: np.ndarray) -> np.ndarray:
    """Return the indices of both ends, and of the least and greatest value in each stretch."""
    indices = np.arange(len(values))
    if len(values) <= _MAX_LINE_POINTS:
        return indices
    kept = [0, len(values) - 1]
    for stretch in np.array_split(indices, _MAX_LINE_POINTS // 2):
        kept += [stretch[values[stretch].argmin()], stretch[values[stretch].argmax()]]
    return np.unique(kept)
