"""The built-in families of components. Each registers itself as a third party's would: see `evdsl.plugins`."""
