"""Timings beside pyvinecopulib, and statistical studies that are too long for the tests."""
