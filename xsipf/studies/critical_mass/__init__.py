"""`critical_mass`: start reading at `search.py`."""
