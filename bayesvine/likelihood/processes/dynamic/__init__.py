"""Dependence that follows a recursion on the rows before it: dynamic vines, and DCC."""
