"""Mass and age functions, corrected for completeness."""
