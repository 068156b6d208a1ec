"""What a fit of any kind reports."""
