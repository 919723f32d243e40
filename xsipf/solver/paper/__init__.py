"""The scheme of Wang, Xin and Zhang (arXiv 2309.13554). Start reading at `scheme.py`."""
