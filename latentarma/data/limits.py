"""Sizes beyond which input is refused, before any memory is spent on it."""

from latentarma.errors import InputError, require_count

MOST_FILE_BYTES = 500_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_ROWS = 5_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 50_000_000
MOST_TERMS = 500
MOST_DESIGN_CELLS = 200_000_000
MOST_ORDER = 30
LONGEST_LAG = 400  # of a seasonal polynomial
MOST_PARTS = 8
MOST_COMPONENTS = 8  # the series of a VAR
MOST_VECTOR_ORDER = 12
MOST_VECTOR_TERMS = 200
MOST_DIFFERENCES = 3
MOST_STEPS_AHEAD = 10_000
MOST_DRAWS = 10_000_000  # of parameters, particles or paths
MOST_VALUES = 200_000_000  # in one array of draws or simulated series, which is 1.6 GB

# A time column may span this many periods, or this many for each row if that is more.
FREE_SPAN = 10_000
MOST_PERIODS_PER_ROW = 100


def require_table_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"The table is beyond the limits of {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells."
        )


def require_within(name: str, value: float, most: int) -> None:
    """`name` says what is counted, such as "draws" or "paths x periods"."""
    if value > most:
        raise InputError(f"{name} is {value:,.0f}, beyond the limit of {most:,}. Ask for fewer.")


def require_draws(name: str, value: int, least: int = 1, periods: int = 1) -> None:
    """A number of random draws. If each is a whole series that is kept, give its `periods`."""
    require_count(name, value, least)
    require_within(name, value, MOST_DRAWS)
    require_within(f"{name} x periods", value * periods, MOST_VALUES)
