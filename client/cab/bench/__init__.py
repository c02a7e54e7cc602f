"""At the test bench: propose, ask the outcome, save, repeat.

The campaign's file is the only state, so a session that is cut short resumes by being started again.
"""
