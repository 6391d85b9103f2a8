"""A result → one HTML page."""
