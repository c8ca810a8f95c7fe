"""Shared taxis: a day's battery plan, and the simulation of a day."""
