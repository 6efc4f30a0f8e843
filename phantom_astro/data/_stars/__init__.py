"""The line-of-sight velocities of the stars of one galaxy.

velocities  `StellarVelocities`: the checked, frozen columns and the galaxy's properties.
fields      The names and units of those columns and properties.
file        Which column of a file is which quantity, and which rows are the galaxy's stars.
cells       Empty cells, labels, and coordinates that are split over several columns.
membership  Turns flags such as Y and NM into probabilities.
prefixes    Tells galaxies apart by their stars' ids and velocities.
positions   Projects sky positions onto the galaxy, and merges repeated measurements of a star.
cut         What `members` does to the dispersion, for a fit to warn of.
facts       The distance, centre and half-light radius that a file's header states.

``StellarVelocities.read`` has `io` parse the file into a table, which `file.star_arguments` turns
into the arguments of the constructor; that calls `positions` for each star's projected radius.
"""

# Released pickles look for the class here.
from .velocities import StellarVelocities

__all__ = ["StellarVelocities"]
