def pytest_collection_modifyitems(items):
    """Start with the real farms: they take minutes, and at the end the other core would stand idle."""
    items.sort(key=lambda item: item.path.name != "test_real_farms.py")
