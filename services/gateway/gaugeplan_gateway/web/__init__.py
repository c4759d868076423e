"""The web page from which a modeller submits jobs."""
