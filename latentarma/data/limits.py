"""Sizes beyond which input is refused, before any memory is spent on it."""

MOST_FILE_BYTES = 500_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_ROWS = 5_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 50_000_000
MOST_TERMS = 500
MOST_DESIGN_CELLS = 200_000_000
MOST_ORDER = 30
MOST_DIFFERENCES = 3
MOST_STEPS_AHEAD = 10_000

# A time column may span this many periods, or this many for each row if that is more.
FREE_SPAN = 10_000
MOST_PERIODS_PER_ROW = 100
