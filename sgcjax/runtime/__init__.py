"""Compiling and running kernels: blocks, devices, the memory budget and progress."""
