"""The event simulation of a day of shared taxis."""
