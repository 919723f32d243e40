"""The scheme for walls, tori, flows, growth and the zoom. Start reading at `scheme.py`."""
