"""How a copula joins the rows of a table: alike in all, across lags, varying, or dynamic."""
