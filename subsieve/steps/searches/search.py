"""What a search does in the second scan and in the combine. It begins with a draft."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows
from subsieve.intake.scaling import Scales
from subsieve.planning.job import Job

if TYPE_CHECKING:
    from subsieve.steps.candidates import Candidates
    from subsieve.steps.problem import Problem


class Best(NamedTuple):
    """Indexes into the pool, best first: the answer, and the sieves' set if it may yet win."""

    answer: Array
    sieves_set: Array
    filled_at_a_loss: bool = False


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
