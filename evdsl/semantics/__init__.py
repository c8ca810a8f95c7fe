"""Syntax tree to Model: names, units and components."""
