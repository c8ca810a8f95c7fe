"""What routing needs beyond algebra: its legs, its starts and neighbourhoods, and its plans as routes."""
