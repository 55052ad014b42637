"""From a formula written once to SIMD machine code with exact derivatives.

A formula is traced into an ``Expr`` graph, differentiated, and compiled through Numba as a
``Kernel``. A ``Circuit`` wires kernels together and runs them over blocks of rows.
"""
