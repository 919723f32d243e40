"""The CUDA backend: the kernels in the .cu files, launched through CuPy."""
