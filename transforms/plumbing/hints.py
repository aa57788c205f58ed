"""Type hints for Beam, where it would infer none or wrong ones."""

from typing import Any

import apache_beam as beam


def declare(hint: Any, *collections: beam.PCollection) -> None:
    """Say what the elements are, where Beam cannot infer it: in tagged outputs, above all."""
    for collection in collections:
        collection.element_type = beam.typehints.typehints.normalize(hint)


class Composite(beam.PTransform):
    """A transform whose annotations are for mypy alone. Beam would warn that it ignores them."""

    def default_type_hints(self) -> Any:
        return beam.typehints.decorators.IOTypeHints.empty()
