"""N-dimensional arrays, and the files that hold them: Zarr, HDF5 and NetCDF."""
