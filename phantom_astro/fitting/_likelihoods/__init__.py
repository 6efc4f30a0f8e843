"""One likelihood for each kind of data. None knows which halo it is given."""
