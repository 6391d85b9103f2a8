"""An envelope that is adapted to a density of several variables."""
