"""All that knows water: networks, groups, loads and sensitivities."""
