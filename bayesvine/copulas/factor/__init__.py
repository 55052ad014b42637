"""The Student copula of hundreds of variables, which matrix algebra evaluates."""
