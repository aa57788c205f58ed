"""What a search does in the second scan and in the combine. It begins with a draft."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.features.scaling import Scales
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.solve.constraints.room import Limits

if TYPE_CHECKING:
    from subsieve.routes.problem import Problem
    from subsieve.routes.whole.candidates import Candidates


class Best(NamedTuple):
    """Indexes into the pool, best first: the answer, and the sieves' set if it may yet win.

    Attributes:
        limited: Under constraints, those that the answer obeys, and random rows that obey them.
    """

    answer: Array
    sieves_set: Array
    filled_at_a_loss: bool = False
    limited: tuple[Limits, Array] | None = None


class Ground(NamedTuple):
    """Where a search within limits takes place.

    Attributes:
        function: The best estimate of f, and `rows` the pool as it can prepare them.
        places: Those that are worth looking at.
        start: A good set but for the limits.
        ranked: Puts some of the places best first.
    """

    function: Function
    rows: Rows
    places: Array
    start: Array
    ranked: Callable[[Array], Array]


class Search(ABC):
    @abstractmethod
    def scout(
        self, job: Job, problem: "Problem", block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        """A block's standouts, and its part of the polish's reference.

        The singleton gains and the gains given the draft are of its rows that may be picked.
        """

    @abstractmethod
    def best(
        self,
        job: Job,
        problem: "Problem",
        candidates: "Candidates",
        standouts: Rows,
        reference: Iterable[Rows],
        scales: Scales,
    ) -> Best:
        """The best set that it finds among the candidates."""
