"""Estimates and intervals, for any model."""

import numpy as np

# glibc hands freed memory back to the system once there is twice as much as the largest block yet freed, so a
# likelihood's temporaries would be paged in afresh at each call, which makes it two to five times slower.
# Freeing one block of 16 MB, never touched, raises that mark for good. See M_MMAP_THRESHOLD in mallopt(3).
np.empty(1 << 21)
