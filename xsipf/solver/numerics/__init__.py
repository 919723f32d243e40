"""Series, polynomials, windows and shuffles: mathematics that belongs to no one scheme."""
