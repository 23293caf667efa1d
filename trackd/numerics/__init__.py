"""Gaussian beliefs, count laws and small matrix algebra, in the forms that kernels use."""
