"""The readers behind `network`, `fleet`, `stations` and `demand`."""
