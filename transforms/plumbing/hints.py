"""What Beam finds out about a step by inspection: its types, and its state."""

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


class LeanFn(beam.DoFn):
    """A DoFn that is quick to add to a graph."""

    def __dir__(self) -> list[str]:
        """Beam inspects each method listed here for state, hundreds of times. Its own have none."""
        return sorted({*super().__dir__()} - {*dir(beam.DoFn)} | {"process"})
