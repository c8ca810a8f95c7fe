"""Radial feeders: their files, and the AC power flow that replays a plan."""
