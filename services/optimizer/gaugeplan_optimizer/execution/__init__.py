"""Where a search's tasks run, and when the search must stop."""
