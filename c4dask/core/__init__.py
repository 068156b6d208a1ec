"""What everything else stands on: errors, progress, locks, processes, and how kernels are compiled."""

VERSION = "0.3.0"
