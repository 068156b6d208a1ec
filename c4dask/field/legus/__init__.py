"""The LEGUS archive: fetching a field, and turning its side files into settings."""
