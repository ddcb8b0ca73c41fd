"""Bounds on input, far above real use. Past one, mrt refuses quickly instead of stalling."""

FILE_BYTES = 50_000_000
# A million outages with their dates take more than a model may.
RECORD_BYTES = 250_000_000
# A workbook is a zip archive. A million rows of a few columns unpack to less than this.
UNPACKED_BYTES = 250_000_000
TABLE_CELLS = 20_000_000
#: Of one fit with --by.
GROUPS = 1000
EXPRESSION_CHARACTERS = 100_000
NESTING = 50
ERLANG_ORDER = 100_000
PHASES = 1_000
STATES = 5_000_000
SWEEP_POINTS = 1_000_000
TIME_POINTS = 100_000

# Time scales must leave room for products of rates and times in double precision.
SMALLEST_SCALE = 1e-100
LARGEST_SCALE = 1e100
