"""Running many things at once, which every study needs."""
