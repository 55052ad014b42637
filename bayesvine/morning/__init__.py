"""The daily run: from new prices to a forecast, a ledger and a report."""
