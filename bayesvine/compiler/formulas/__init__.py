"""Functions of traced expressions, from which kernels are compiled."""
