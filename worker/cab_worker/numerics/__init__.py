"""Derivatives, small matrices and Newton ascent, each for many problems at once."""

import numpy as np

# glibc hands freed memory back to the system once there is twice as much as the largest block yet freed, so a
# loop's temporaries would be paged in afresh each time, which makes it two to five times slower. Freeing one
# block of 30 MB, never touched, raises that mark for good. See M_MMAP_THRESHOLD in mallopt(3).
np.empty(30_000_000, dtype=np.uint8)
