"""Reading a Dask frame as partitions of whole units, and adding up what is found in them."""
