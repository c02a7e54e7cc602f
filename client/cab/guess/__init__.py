"""A spec for a table that came with none: from its headings, the options, and its user's answers."""
