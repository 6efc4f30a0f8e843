"""Rotation curves: one galaxy's, from a user's file, or all of SPARC's.

curve        `RotationCurve`: the checked, frozen columns and the galaxy's properties.
fields       The names and units of those columns and properties.
file         Which column of a file is the radius, the velocity, its error or a component.
signs        Folds the two sides of a slit's curve into one.
facts        The distance, inclination and name that a file's header states.
baryons      Fills the gas, disk and bulge from models of them.
drift        Corrects the velocities for the pressure of the gas.
sparc        `SPARC`, a mapping from name to curve.
sparc_files  Finds and parses SPARC's published files.
download     Fetches those files into astropy's cache, and verifies them.

``RotationCurve.read`` has `io` parse the file into a table, which `file.curve_arguments` turns
into the arguments of the constructor. ``SPARC()[name]`` joins that path at the table.
"""
