"""A result's document as typed records. The worker builds them, and the client reads them back from JSON."""
