"""Global optimisation of products of continuous variables."""
