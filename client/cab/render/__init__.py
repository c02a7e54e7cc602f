"""One rendering of results and campaigns, as blocks, behind the terminal, the notebook and the report."""
