"""Tensor completion: arrays in, a result out."""
