"""Study files: data that describe one call of the library."""
