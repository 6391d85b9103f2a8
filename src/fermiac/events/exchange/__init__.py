"""Events from and to other programs."""
