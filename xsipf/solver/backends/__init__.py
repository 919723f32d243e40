"""The CPU and CUDA, which each supply the kernels that `solver/kernels.py` lists."""
