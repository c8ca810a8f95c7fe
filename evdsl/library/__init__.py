"""What components can't say in algebra. It plugs in through entry points: readers, replays and guides."""
