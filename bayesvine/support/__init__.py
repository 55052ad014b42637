"""Argument checks, warnings, progress, printing, threads and parallel tasks."""
