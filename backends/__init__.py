"""The backends that ship with evdsl, found through the entry-point group evdsl.backends."""
