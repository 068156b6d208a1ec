"""A finished run, as those who use its injections see it."""
