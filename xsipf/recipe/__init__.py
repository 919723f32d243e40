"""Recipes: what to run. Private: use the names that `xsipf` exports."""
