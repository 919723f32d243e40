"""Runs as files for other programs. Private: use `ds.sipf.export`."""
