"""Limits on input. They lie far above real records, and stop a typing error from filling memory."""

MAX_FILE_BYTES = 256 * 2**20  # on disk, and again after unzipping
MAX_GRID_LENGTH = 4_000_000  # epochs from first to last, gaps included: 38 years at 5 minutes
MAX_TERMS = 1000  # columns of a trajectory's design matrix
MAX_DESIGN_SIZE = 50_000_000  # its columns times its epochs
FIRST_YEAR, LAST_YEAR = 1600, 2500
MAX_LINE_BYTES = 2**16
MAX_FIELDS, MAX_FIELD_LENGTH = 2000, 2000  # in a line, and characters in one
MAX_LINES = 2 * MAX_GRID_LENGTH
MAX_ARCHIVE_BYTES, MAX_ARCHIVE_FILES = 32 * 2**30, 200_000  # unpacked
