"""One PTransform for each step of a selection."""
