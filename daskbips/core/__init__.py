"""The mathematics: arrays in, arrays out, with no knowledge of Dask."""
