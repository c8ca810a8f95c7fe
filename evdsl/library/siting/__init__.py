"""Where to build stations, and which of them drivers choose."""
