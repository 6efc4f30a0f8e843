"""One parameter for a whole sample of galaxies, from their evidences on a grid."""
