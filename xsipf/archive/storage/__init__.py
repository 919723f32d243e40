"""Folders on a disk or an object store, behind one interface."""
