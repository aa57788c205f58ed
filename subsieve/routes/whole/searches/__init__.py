"""The ways in which the polish looks for a better set than the sieves'."""
