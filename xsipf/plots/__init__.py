"""Figures. Private: use them through `ds.sipf.plot` and the results' `plot` methods."""
