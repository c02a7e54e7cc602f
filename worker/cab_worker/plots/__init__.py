"""The figures of a report, as plain JSON. The worker computes every series; the client only draws them."""
