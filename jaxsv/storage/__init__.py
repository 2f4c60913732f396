"""A run as a netCDF file and back, with the migrations of older formats."""
