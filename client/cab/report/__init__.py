"""The report: results as one HTML page. It computes nothing, so a thin client can make it."""
