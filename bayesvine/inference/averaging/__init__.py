"""A mixture of many vines, whose trees, families and parameters all vary."""
