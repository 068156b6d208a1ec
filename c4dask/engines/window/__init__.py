"""The fast engine: each cluster alone on the untouched images, in a window no larger than it needs.

A result depends on the cluster and the images, never on the tile or the task that it was measured in.
"""
