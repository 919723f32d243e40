"""`solve`: runs that are refined until they agree. Start reading at `function.py`."""
