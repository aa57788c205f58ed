"""What the picks are good for, measured once they are chosen: distances, weights and warnings."""
