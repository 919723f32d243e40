"""Runs, sweeps and searches. Private: use the names that `xsipf` exports."""
