import signal

import pytest


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would every command that a test interrupts."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """When tests run in parallel, keep a file's fixtures, and all that share the screen, in one process."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("gui" if item.path.parent.name == "gui" else item.path.stem))
