"""The paper: its constants, the guesses, the sieve, rounding, and sampled derivatives."""
