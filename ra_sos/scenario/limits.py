"""The largest scenario that is read. Each limit is checked before the work that it bounds."""

FILE_BYTES = 262_144
YAML_NESTING = 8
YAML_ALIASES = 100
YAML_VALUES = 20_000  # with aliases followed

NAME_LENGTH = 200
PARAMETERS = 256
STATES = 16
CONTROLS = 8
DISTURBANCES = 8
INEQUALITIES = 4_000  # of `target` or `avoid`, as a union of intersections
CONSTRAINTS = 64  # on the controls, or on the disturbances
STEPS = 1_000

BRACKETS = 32  # brackets, functions and powers within each other
FUNCTION_CALLS = 2_000  # functions and roots in the whole file
FUNCTION_NESTING = 8  # functions, roots and divisions within each other, through parameters too
CONSTANT_NESTING = 4  # the same in an irrational constant, whose sign SymPy finds at a cost that grows steeply
EXPONENT = 64
TANH_EXPONENT = 3  # within a tanh that stands within another function
DEGREE = 32
TERMS = 5_000  # of one expression, multiplied out
TOKENS = 10_000  # of one expression, with parameters written out
FILE_TOKENS = 60_000  # of all expressions together
ABSOLUTE_VALUES = 4  # in one inequality that is split into a case for each choice of signs
NUMBER_DIGITS = 100  # of a written number, and the size of its decimal exponent
NUMBER_BITS = 2_048  # of a computed numerator or denominator
ROOT_BITS = 256  # of a number under a root, which SymPy tries to factor
MAGNITUDE = 1e30  # of bounds and times; its reciprocal is the least that is not 0
VALUE = 1e150  # of an expression, anywhere in the box
EXP_ARGUMENT = 345  # the log of VALUE

MESSAGES = 100  # errors, or warnings, that are shown
