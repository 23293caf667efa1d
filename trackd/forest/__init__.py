"""The forest: a tree for each possible target, and a leaf for each of its possible histories.

Each step makes a new forest and leaves the old one untouched, so the smoother and checkpoints can
hold earlier forests without copying them.
"""
