"""The ranges of columns, from which the other passes derive every big-M and envelope."""
