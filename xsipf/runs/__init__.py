"""One recipe becomes one archived Dataset. Private: use the names that `xsipf` exports."""
