"""Model to Problem: sets, joins and expressions as sparse arrays."""
