"""What everything else stands on: errors, settings, the command line, progress, locks, and how kernels are compiled."""

VERSION = "0.2.0"
