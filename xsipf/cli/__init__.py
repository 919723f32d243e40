"""The `xsipf` command."""
