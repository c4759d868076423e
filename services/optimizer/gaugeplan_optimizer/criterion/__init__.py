"""What a placement of instruments is worth, and what it costs."""
