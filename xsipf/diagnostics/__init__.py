"""Plain functions on Datasets. Private: use them through `ds.sipf`."""
