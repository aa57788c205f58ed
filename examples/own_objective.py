"""Objectives of your own. From the folder that holds `examples`:

subsieve check examples/digits.csv --objective examples.own_objective:balance
subsieve select examples/digits.csv --k 10 --objective examples.own_objective:EveryDigit
"""

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from subsieve import SetFunction


def balance(rows: pa.Table) -> float:
    """A further row of a digit is worth less than the one before."""
    return float(np.sqrt(np.unique(rows["digit"], return_counts=True)[1]).sum())


class EveryDigit(SetFunction):
    """The number of different digits. With a closed form, its runs carry the guarantee."""

    columns = ("digit",)
    nonnegative = monotone = True

    def value(self, rows: pa.Table) -> float:
        return len(rows["digit"].unique())

    def multilinear(self, rows: pa.Table, x: npt.NDArray[np.float64]) -> float:
        missing = np.ones(10)
        np.multiply.at(missing, np.asarray(rows["digit"], int), 1 - x)
        return float((1 - missing).sum())
