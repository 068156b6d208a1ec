"""Hydra configuration of C-4. This folder is installed as the package ``c4conf``."""
