"""What a run can certify: the paper's guarantee, and a bound on the optimum."""
