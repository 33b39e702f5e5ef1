"""The kernels that numba compiles. They only fill arrays; allocating and checking are done above them."""
