import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """When tests run in parallel, keep a file's fixtures, and all that share the screen, in one process."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("gui" if item.path.parent.name == "gui" else item.path.stem))
