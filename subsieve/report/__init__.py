"""What a run says of its picks: the guarantee, distances, weights and warnings."""
