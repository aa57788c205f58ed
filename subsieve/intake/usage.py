"""What a run made of the input's columns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Usage:
    """Attributes:
    features: The columns that the objective sees.
    """

    features: tuple[str, ...] = ()
