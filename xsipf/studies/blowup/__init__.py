"""`blowup`: start reading at `search.py`."""
