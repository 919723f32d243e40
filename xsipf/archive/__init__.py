"""Stores and catalogs. Private: use the names that `xsipf` exports."""
