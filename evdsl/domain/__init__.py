"""What components can't say in algebra. It plugs in through the entry-point groups `evdsl.readers` and `evdsl.replays`."""
