"""One-shot devices: each part responds or not to one level of stimulus, and is destroyed."""
