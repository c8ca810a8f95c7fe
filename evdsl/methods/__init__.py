"""Solution methods, which drive backends over a Problem."""
