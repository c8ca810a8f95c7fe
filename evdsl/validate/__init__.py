"""`validate`: tests of each reformulation, Monte Carlo tests of chance constraints, EVPI and VSS."""
