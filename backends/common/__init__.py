"""What several backends need: threads, logs, progress and tests of a point."""
