"""Tables, messages and the interface that every copula shares."""
