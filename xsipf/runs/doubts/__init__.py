"""Reasons to doubt a result, each with what to change. Start reading at `gather.py`."""
