"""Loading users' code, fingerprinting it, and shipping it to workers."""
