"""From a formula written once to SIMD machine code with exact derivatives.

A formula is traced into an ``Expr`` graph, differentiated, and compiled by LLVM as a
``Kernel``. A ``Circuit`` wires kernels together and runs them over blocks of rows.
"""
