"""`threshold` and `critical_mass`: start reading at `functions.py`."""
