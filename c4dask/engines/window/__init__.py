"""The fast engine: the frame engine's steps, done only on the pixels that can change a label.

Every value is a function of the frame alone, never of the task that asks for it.
"""
