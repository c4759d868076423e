"""All that knows search: the criterion, its bounds and the methods. It never sees a network."""
