"""The model families, a folder each. `cab_shared.families` lists them, and nothing else names one."""
