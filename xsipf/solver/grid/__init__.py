"""Densities on cells, with no particles."""
