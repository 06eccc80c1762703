"""The largest scenario that is read. Each limit is checked before the work that it bounds."""

FILE_BYTES = 65_536
YAML_NESTING = 8
YAML_ALIASES = 100
YAML_VALUES = 5_000  # with aliases followed

NAME_LENGTH = 200
PARAMETERS = 256
STATES = 16
CONTROLS = 8
DISTURBANCES = 8
INEQUALITIES = 64  # under one key
STEPS = 1_000

BRACKETS = 32  # brackets, functions and powers within each other
FUNCTION_CALLS = 500  # sin, cos, abs and roots in the whole file
FUNCTION_NESTING = 4  # sin, cos, roots and reciprocals of irrationals within each other, through parameters too
EXPONENT = 64
DEGREE = 32
TERMS = 5_000  # of one expression, multiplied out
TOKENS = 10_000  # of all expressions together, with parameters written out
ABSOLUTE_VALUES = 4  # in one inequality
NUMBER_DIGITS = 100  # of a written number, and the size of its decimal exponent
NUMBER_BITS = 2_048  # of a computed numerator or denominator
ROOT_BITS = 256  # of a number under a root, which SymPy tries to factor
MAGNITUDE = 1e30  # of bounds and times; its reciprocal is the least that is not 0
VALUE = 1e150  # of an expression, anywhere in the box
