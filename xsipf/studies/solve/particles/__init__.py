"""`solve` with particles: rounds of runs that each differ from the finest in one way."""
