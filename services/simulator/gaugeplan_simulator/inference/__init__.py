"""What readings tell about each pipe: the prior, the linearised problem and its posterior."""
