"""Formats that hold arrays: NumPy, JSON, MATLAB, netCDF, HDF5 and lists of cells."""
