"""The layout of a run's Dataset. Private: use the names that `xsipf` exports."""
