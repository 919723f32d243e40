"""Keeping the long cases of a test for `make test-slow`."""

import pytest


def slow(*values):
    """Parameters that run only among the slow tests. A tuple is one case of several arguments."""
    cases = (value if isinstance(value, tuple) else (value,) for value in values)
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]
