"""Binary regression: one-shot tests with further factors, or with duds."""
