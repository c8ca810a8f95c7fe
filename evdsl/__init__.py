"""A modelling language for electric fleets and the grid that charges them."""
