import gc
import signal


def pytest_collection_modifyitems(items):
    """Start with the real farms: they take minutes, and at the end the other core would stand idle."""
    items.sort(key=lambda item: item.path.name != "test_real_farms.py")


def pytest_configure():
    """A suite that a shell runs in the background ignores Ctrl-C, and so would the commands that it tests."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """All that was imported stays, and need not be walked by every garbage collection."""
    gc.freeze()
