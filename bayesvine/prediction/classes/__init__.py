"""The law of a table with groups: a mixture, with a copula and margins for each."""
