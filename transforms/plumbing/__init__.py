"""What the stages need to fit Beam: shards, side inputs, state, hints and counters."""
