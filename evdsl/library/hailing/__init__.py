"""What `hailing` can't say in algebra: the routes of rides, and the policies that serve as baselines."""
