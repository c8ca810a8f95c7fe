"""Products of variables: exact forms where a factor is an integer, and McCormick envelopes otherwise."""
