"""Events: sources, decays, a fast detector, and cuts."""
