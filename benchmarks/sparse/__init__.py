"""Sparse tensors: accuracy, speed and memory."""
