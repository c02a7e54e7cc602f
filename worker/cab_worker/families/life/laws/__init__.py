"""The life laws, each with any fast path of its own."""
