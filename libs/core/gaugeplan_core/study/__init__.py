"""A study: its options, defaults, checks, priors and TOML file."""
