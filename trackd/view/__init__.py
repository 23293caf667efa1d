"""The live page: its files, and the stream of pictures behind it."""
