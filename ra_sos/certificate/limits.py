"""The largest certificate that is read. Each limit is checked before the memory that it bounds is taken."""

UNPACKED_BYTES = 2**30  # of the archive's members, and again of the arrays that are built from them
MANIFEST_BYTES = 2**24
MANIFEST_VALUES = 1_000_000  # which take far more time and memory than their text
DIRECTORY_BYTES = 2**12  # of the archive's list of members
FUNNELS = 1_024
TILINGS = 256
BASINS = 8
BASIN_BYTES = 2**26
BASIN_BANDS = 16
BASIN_VERTICES = 3  # disturbances that are taken at both ends; each doubles the conditions
INTERVALS = 100_000
VARIABLES = 64
TERMS = 1_000_000  # of a polynomial
SQUARE_TERMS = 5_000
DEGREE = 64
SHIFT = 1_024
FIT_DEGREE = 32
FRACTION_DIGITS = 1_000
NOTES_NESTING = 16
