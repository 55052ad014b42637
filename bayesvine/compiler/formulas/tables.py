"""Polynomial coefficients, in rising order, as ``scripts/make_tables.py`` writes them."""

import json
from pathlib import Path
from typing import Any

TABLES: dict[str, Any] = json.loads(Path(__file__).with_name("tables.json").read_text("utf-8"))
