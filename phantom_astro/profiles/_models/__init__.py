"""The published profiles, one to a file, and the bases that some of them share."""
