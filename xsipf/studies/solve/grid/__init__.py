"""`solve` on a grid: a ladder of runs with ever more cells."""
