"""All that knows jobs: the pipeline and the files that it makes."""
