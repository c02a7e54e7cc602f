"""Field returns as they are kept: a row of dates for each unit, or a Nevada chart."""
