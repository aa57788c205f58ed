"""Helpers that set Beam's type hints where Beam would infer none, or wrong ones."""

from typing import Any

import apache_beam as beam


def declare_type(hint: Any, *collections: beam.PCollection) -> None:
    """Tell Beam that the elements of the given PCollections have the type `hint`.

    Beam chooses its coders by these types. It cannot always infer them, above all for the tagged
    outputs of a ParDo.
    """
    for collection in collections:
        collection.element_type = beam.typehints.typehints.normalize(hint)


class Composite(beam.PTransform):
    """A base class for composite PTransforms that hides their type annotations from Beam.

    The annotations of `expand` are meant for mypy. Beam would try to read them as type hints, and
    warn that it ignores them.
    """

    def default_type_hints(self) -> Any:
        return beam.typehints.decorators.IOTypeHints.empty()
